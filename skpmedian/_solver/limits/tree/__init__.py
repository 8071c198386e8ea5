"""Branch and cut under limits. ``tree/proof.py`` says what it proves."""
