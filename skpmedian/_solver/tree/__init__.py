"""Branch and bound on the Lagrangean bound."""
