"""The problem as the methods see it, without limits on size and with them."""
