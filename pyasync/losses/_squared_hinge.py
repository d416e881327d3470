from pyasync.losses._linear import LinearLoss


class SquaredHinge(LinearLoss):
    """Σ max(0, 1 − yᵢ aᵢ·x)² over the rows of `A`, for labels `y` of −1 and +1."""

    _kind = "squared-hinge"
    _max_curvature = 2.0
