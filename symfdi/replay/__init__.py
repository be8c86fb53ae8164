"""Replaying logs through an observer."""
