"""The results that users get: each job's plain data, with `text()`, `plot()` and notebook display.

They import what draws or typesets only when asked to, since that is slow to load.
"""
