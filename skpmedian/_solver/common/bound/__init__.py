"""The Lagrangean bound: its multipliers, the ascent, and the choice of the pairs to list."""
