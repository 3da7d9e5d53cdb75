"""`python -m wg_dolfinx` is the command `wg-dolfinx`."""

from wg_dolfinx.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
