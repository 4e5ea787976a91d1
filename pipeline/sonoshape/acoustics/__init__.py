"""From a source to the data: kernels and forward operators."""
