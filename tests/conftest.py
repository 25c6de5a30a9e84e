import os
import warnings
from pathlib import Path

import pytest
from hypothesis import settings

import geoboot

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of larger real data sets, which is not part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the larger real data sets are absent")
    return folder


def pytest_configure():
    # Test processes that each start a thread a core only slow one another.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture
def summed(monkeypatch):
    """Run a call with limits so low that a small raster is summed."""

    def run(call, above=2**14, into=2**14):
        with monkeypatch.context() as patched:
            patched.setattr("geoboot.methods.calibrated.method.LARGE_LATTICE", above)
            patched.setattr("geoboot.methods.calibrated.method.COARSE_LATTICE", into)
            patched.setattr("geoboot.methods.sizes.base.SUMMED_ABOVE", above)
            patched.setattr("geoboot.methods.sizes.base.MOST_COARSE_CELLS", into)
            return call()

    return run


def pytest_collection_modifyitems(items):
    for item in items:
        if isinstance(item, pytest.DoctestItem):
            item.add_marker(pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning"))


@pytest.fixture
def unwarned(request):
    """geoboot's warnings are errors, unless the test is marked ``quiet``."""
    with warnings.catch_warnings():
        if request.node.get_closest_marker("filterwarnings") is None:
            warnings.simplefilter("error", geoboot.GeobootWarning)
        yield
