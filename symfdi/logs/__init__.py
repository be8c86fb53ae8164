"""Logs as people save them, read onto a model's samples.

Every log takes one path, which `reader` lays out: `formats` opens its tables, `cells` reads them as
rows of numbers, `clocks` joins the rows and puts them on samples, and `gaps` fills in what was not
logged. `coverage`, `repeats` and `declared` warn of what the samples show.
"""
