"""What every layer shares: errors, checks, files, display and threads."""
