"""The measurement ``y = A x + noise``: linear operators, and least squares with them."""
