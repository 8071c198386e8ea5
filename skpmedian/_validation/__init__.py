"""Checks of parameters and data. The caller's objects are never changed."""
