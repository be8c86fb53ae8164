"""How large a spec may be. Each limit is above what plants need and keeps a refusal quick."""

FILE_BYTES = 16_000_000
TABLE_NESTING = 20
STATES = 500
DELAY = 5000  # samples
NAMES = 10_000
EXPRESSION_CHARACTERS = 200_000
BRACKET_NESTING = 50
EXPONENT = 1000  # of a power
ANGLE = 1e15  # beyond it a double does not tell where in the turn it is
DECIMAL_EXPONENT = 300  # of a number, so that it is a finite, nonzero double
NOISE = 1e40  # and its reciprocal, so that ratios of variances stay within floating point
DIGITS = 1200  # of an exact numerator or denominator
# Of one expression, in which a definition counts as one operand:
DEPTH = 80
HYPERBOLIC_NESTING = 7  # SymPy's time triples with each level of tanh
SIZE = 50_000
TOTAL_SIZE = 2_000_000
