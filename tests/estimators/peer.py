"""What differs between the versions of scikit-learn that the tests compare with."""

import inspect

import numpy as np
import sklearn
from numpy.testing import assert_allclose

VERSION = tuple(map(int, sklearn.__version__.split(".")[:2]))


def spelled_for(function, params):
    """`params`, with a number of alphas under the name that `function` has for it."""
    older = inspect.signature(function).parameters["alphas"].default is None
    if older and isinstance(params["alphas"], int):
        return params | {"alphas": None, "n_alphas": params["alphas"]}
    return params


def assert_alike(found, expected, **tolerances):
    """Close, and of the same shape and dtype."""
    assert (np.shape(found), found.dtype) == (np.shape(expected), expected.dtype)
    assert_allclose(found, expected, **tolerances)
