"""Existence conditions, isolability and advice."""
