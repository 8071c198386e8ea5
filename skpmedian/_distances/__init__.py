"""Where costs come from: vectors, matrices and graphs behind the protocol of ``Costs``."""
