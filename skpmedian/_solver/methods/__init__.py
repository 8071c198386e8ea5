"""The values of ``method``. Each is a class whose ``round`` improves a ``Search``."""
