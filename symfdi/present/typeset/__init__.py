"""Expressions as LaTeX and MathML, and HTML in which users' text stays text."""
