"""A function for each command. They import what is slow only once the input has passed its checks."""
