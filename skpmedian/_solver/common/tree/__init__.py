"""The queue, branching and fixing that both trees share."""
