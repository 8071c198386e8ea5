"""From the caller's rows and columns to an instance of the solver, and from its solution back."""
