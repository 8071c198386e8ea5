"""Branch and bound without limits. ``list_proof.py`` says what it proves."""
