"""The failures that reach a user as a message instead of a traceback."""


class InputError(ValueError):
    """What the user gave cannot be used. The message names the file, the row or key, and the remedy. Exit status 2."""


class RunError(RuntimeError):
    """A run could not go on, for a cause outside its input: a full disk, no workers. Exit status 1."""
