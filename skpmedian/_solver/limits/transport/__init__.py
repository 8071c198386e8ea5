"""Assigning clients to given medians within the limits: the transportation problem."""
