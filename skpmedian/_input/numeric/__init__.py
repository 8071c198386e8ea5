"""Tables of numbers: feature vectors, and given costs."""
