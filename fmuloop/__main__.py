"""`python -m fmuloop` is the `fmuloop` command."""

from fmuloop.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
