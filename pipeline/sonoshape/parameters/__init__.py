"""What is estimated besides the shape. Each kind is one file, and one line in `model/parameters.py`."""
