"""The parts of the Lagrangean heuristic, and the state that they share."""
