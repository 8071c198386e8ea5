"""Branch and cut under limits. ``priced_proof.py`` says what it proves."""
