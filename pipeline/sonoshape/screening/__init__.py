"""Tests of a case against its rival readings, before any run."""
