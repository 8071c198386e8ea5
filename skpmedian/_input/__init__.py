"""Checking what callers pass, and putting it in the form that the solver wants."""
