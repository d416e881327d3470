from pyasync.losses._linear import LinearLoss


class Logistic(LinearLoss):
    """Σ log(1 + exp(−yᵢ aᵢ·x)) over the rows of `A`, for labels `y` of −1 and +1."""

    _kind = "logistic"
    _max_curvature = 0.25
