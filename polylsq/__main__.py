"""`python -m polylsq` is the `polylsq` command."""

from polylsq.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
