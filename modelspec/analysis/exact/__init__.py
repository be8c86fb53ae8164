"""Linear algebra on exact constants, which knows when it has a proof and when it has not."""
