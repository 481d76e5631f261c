"""`python -m emendo` is the `emendo` command."""

from emendo.cli.main import main

if __name__ == "__main__":
    main()
