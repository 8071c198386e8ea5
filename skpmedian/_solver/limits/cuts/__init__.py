"""A tighter relaxation under limits: the residual capacity inequalities, dualised."""
