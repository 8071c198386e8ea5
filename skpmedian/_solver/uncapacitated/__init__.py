"""The problem without limits on size, in which each client goes to its nearest median."""
