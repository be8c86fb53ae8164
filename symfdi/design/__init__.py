"""From a model to its Jacobians and to observers that run in this process."""
