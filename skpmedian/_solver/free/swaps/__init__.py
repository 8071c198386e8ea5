"""Better medians by swap search."""
