import gc
import os

import matplotlib
import pytest
from matplotlib import pyplot

matplotlib.use("Agg")


def pytest_configure():
    """Workers inherit this. They fill the cores, and threads of their own would only compete."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    """Spare the garbage collector the libraries and the collected tests, and call it less often."""
    gc.freeze()
    gc.set_threshold(10_000)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")
