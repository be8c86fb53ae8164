"""Model-based fault diagnosis."""
