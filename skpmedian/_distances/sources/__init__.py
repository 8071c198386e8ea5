"""The sources of costs, one for each kind of data and metric."""
