"""Where costs come from: vectors, matrices and graphs behind the one protocol of ``base.Costs``."""
