"""The `storage-env` command, one module for each verb."""
