"""`python -m fleet_beam` is the `fleet-beam` command."""

from fleet_beam.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
