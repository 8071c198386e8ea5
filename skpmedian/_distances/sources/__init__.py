"""One file for each kind of data; ``metrics.py`` chooses among them."""
