"""Better medians under limits, and the packing of whole clients."""
