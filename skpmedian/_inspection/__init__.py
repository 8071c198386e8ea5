"""Reading a fitted model: summaries and silhouettes."""
