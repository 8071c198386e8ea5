"""The working set and its steps, where pairs are listed by client."""
