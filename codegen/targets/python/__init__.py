"""The Python targets: a module that needs only NumPy, and the same observer in memory."""
