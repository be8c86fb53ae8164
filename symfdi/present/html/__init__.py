"""Models, verdicts and Jacobians as pieces of a page, for notebooks and reports."""
