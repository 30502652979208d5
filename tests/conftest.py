import gc
import os

# The workers already fill the cores. This has effect only before NumPy is imported.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import matplotlib
import pytest
from matplotlib import pyplot

matplotlib.use("Agg")


def pytest_collection_finish():
    """Spare the garbage collector the libraries and the collected tests."""
    gc.freeze()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")
