"""Assigning clients to given medians, which is a transportation problem."""
