"""A first guess at a case file, for `sonoshape init`."""
