"""Checked samples together with their metric."""
