"""The first step: from bytes to labelled arrays, by format. `readers` chooses the format."""
