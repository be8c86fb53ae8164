"""The public functions. Each command is the function of its name.

Each imports its own job when it is called, so that none pays for the others' libraries.
"""
