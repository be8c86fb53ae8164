"""What the schemes with constant gains share.

At design time, `plant` is the scaled linear model. `synthesis` decides what each filter ignores,
and finds its white residual by the `nullspace` method. A scheme adds observers of its own, with a
gain from `gains`. At run time, `bank` runs them all and hands the white residuals to `deciding`.
"""
