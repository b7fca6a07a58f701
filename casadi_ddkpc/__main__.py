"""`python -m casadi_ddkpc` is the `ddkpc` command."""

from .cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
