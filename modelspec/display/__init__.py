"""Models and verdicts as HTML and LaTeX, for notebooks and reports."""
