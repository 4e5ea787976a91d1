"""The model of Algorithms 1 and 2: their compressed operator, defaults and answer."""
