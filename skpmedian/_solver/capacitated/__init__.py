"""The problem with a least and a greatest load for each median."""
