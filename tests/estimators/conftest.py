import warnings

import pytest
from sklearn.exceptions import ConvergenceWarning

from tests.estimators.cases import CASES


@pytest.fixture(autouse=True)
def warnings_fail():
    with warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


@pytest.fixture(params=[1, 2, 16])
def threads(request, exact_threads):
    return request.param


@pytest.fixture(params=CASES)
def case(request):
    return CASES[request.param]
