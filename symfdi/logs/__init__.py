"""Logs as people save them, read onto a model's sampling grid.

Every format takes one path: `sources` opens a table, `columns` finds the signals in it,
`numbers` and `clock` read its cells, `grid` puts its rows on samples, and `gaps` and `holding`
fill in what was not logged. `reader` joins these stages.
"""
