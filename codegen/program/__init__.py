"""The step program: what an observer does with one sample, in no particular language."""
