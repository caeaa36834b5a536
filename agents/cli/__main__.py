"""`python -m agents.cli` is the `racing` command."""

from agents.cli import main

if __name__ == "__main__":
    main()
