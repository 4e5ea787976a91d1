"""Initial guesses: convex pictures of the source, under rival spectra."""
