import pytest
from hypothesis.internal.conjecture import providers


@pytest.fixture(autouse=True, scope="package")
def draws_that_ignore_the_source():
    """Hypothesis also draws numbers that it finds in our code, so any edit would change them."""
    with pytest.MonkeyPatch.context() as patch:
        if hasattr(providers, "_get_local_constants") and hasattr(providers, "Constants"):
            patch.setattr(providers, "_get_local_constants", providers.Constants)
        yield
