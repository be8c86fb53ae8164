"""Rigorous bounds that the thresholds rest on. Nothing here knows of faults or estimators."""
