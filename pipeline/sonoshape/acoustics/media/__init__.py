"""The surroundings. Each medium is a function from a transfer and the settings to a transfer, named in `settings`."""
