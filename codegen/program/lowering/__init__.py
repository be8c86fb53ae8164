"""From whole matrices to the statements that every target prints.

`outline` finds the functions, and `functions` has each translated once. `translation` unrolls small
operations into a `graph` of shared scalars and keeps large ones whole, as the target's `costs`
advise. `schedule` drops what is dead and puts the rest in blocks.
"""
