"""The order of the stages, and the methods that ``method=`` names. Start at ``solve.py``."""
