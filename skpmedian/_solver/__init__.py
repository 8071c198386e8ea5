"""The solver. Start at ``lagrangean.py`` for the method, and at ``solve.py`` for a whole fit."""
