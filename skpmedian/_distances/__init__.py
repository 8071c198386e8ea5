"""Costs between clients and candidates, and the passes over them, whatever their source."""
