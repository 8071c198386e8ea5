"""What the problems with and without limits on size both use."""
