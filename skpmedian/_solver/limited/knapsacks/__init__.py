"""The bound under limits, where a candidate's saving is that of a knapsack."""
