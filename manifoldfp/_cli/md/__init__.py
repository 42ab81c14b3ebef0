"""The command `md`."""
