"""The lower bound under limits: Lagrangean relaxation, with a knapsack for each candidate."""
