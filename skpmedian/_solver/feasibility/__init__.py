"""A first answer within the limits, and the fewest medians that allow one."""
