"""The shape of an acoustic source, and how sure one can be of it."""
