"""The default method. docs/method.md derives it."""
