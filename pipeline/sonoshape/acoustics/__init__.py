"""From a source to the data: the transfer through a medium, and the forward models on it."""
