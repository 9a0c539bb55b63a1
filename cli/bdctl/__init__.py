"""The `bdctl` command."""
