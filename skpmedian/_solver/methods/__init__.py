"""The methods that ``method=`` names. They reach the problem only through a ``Model``."""
