"""Seeded Monte Carlo runs of the true plant through a spec's observers."""
