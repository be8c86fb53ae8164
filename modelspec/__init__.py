"""Specs, the symbolic model, its derivatives and what can be proved about it."""
