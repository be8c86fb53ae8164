"""From a model to a step program, and from a step program to code."""
