"""The `ddkpc` command."""
