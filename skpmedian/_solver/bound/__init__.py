"""The lower bound: Lagrangean relaxation, subgradient steps and column generation."""
