"""Tables of mixed types, for Gower's distance."""
