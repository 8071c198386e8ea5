"""The rules that say what the Lagrangean loop does next, and when it stops."""
