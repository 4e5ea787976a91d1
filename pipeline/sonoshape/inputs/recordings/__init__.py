"""From samples in time to spectra."""
