"""The Python interface. Its names are public as `sonoshape.NAME`, not from here."""
