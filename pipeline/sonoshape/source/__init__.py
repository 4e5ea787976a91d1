"""What a source can be: priors and level maps."""
