"""Command line, progress, plots, report and exports: the only printing."""
