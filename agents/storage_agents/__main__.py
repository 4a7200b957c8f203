"""`python -m storage_agents` is the `storage-env` command."""

from storage_agents.cli.main import main

if __name__ == "__main__":
    main()
