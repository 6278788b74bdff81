import gc
import os

import pytest
from hypothesis import HealthCheck, settings

# HYPOTHESIS_PROFILE=long runs the same property tests on many more examples.
for name, examples in {"quick": 60, "long": 3000}.items():
    settings.register_profile(
        name,
        max_examples=examples,
        derandomize=True,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_collection_finish():
    gc.freeze()  # Otherwise each collection of garbage walks through all that has been imported.


@pytest.fixture
def paper_data():
    if not os.environ.get("SPAR_GLM_DATA"):
        pytest.skip("SPAR_GLM_DATA does not name a folder with the paper's data")
    return os.environ["SPAR_GLM_DATA"]


@pytest.fixture
def pyplot():
    pytest.importorskip("matplotlib").use("Agg")
    from matplotlib import pyplot

    yield pyplot
    pyplot.close("all")
