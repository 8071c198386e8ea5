"""Residual capacity inequalities, which tighten the bound."""
