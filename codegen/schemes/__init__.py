"""Diagnosis methods, each of which builds a step program."""
