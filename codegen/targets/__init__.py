"""Languages that run a step program. They know nothing of any scheme."""
