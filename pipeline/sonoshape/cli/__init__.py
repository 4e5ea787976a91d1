"""The command line, a thin client of `app`."""
