"""A spec that has extended state observers in place of a model."""

WITHOUT_EQUATIONS = """
name = "tank"
sample_time = 0.1
inputs = ["u"]
faults = ["leak", "clog"]
[outputs]
y = { noise = 0.01 }
[observers.eso]
scheme = "eso"
bandwidth = 1
b0 = 1
rules.leak = [{ y = "large_negative" }]
rules.clog = [{ y = "large_positive" }]
"""
