import functools
import multiprocessing
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import lcgraph as lg

from cycles import predator_pit

GRID = {"h": [1, 2], "d": np.linspace(-0.1, 1, 12), "E": np.linspace(0, 1, 30)}
OUTPUTS = ["growth_rate", "structure", "outcome"]
MODEL = lg.compile(lg.catalog.monogamy())
SPAWN = multiprocessing.get_context("spawn")


def serial():
    return lg.sweep(lg.catalog.harems, GRID, OUTPUTS)


def growth_or_death(marker, model):
    """End the process at d = 0.5: once if there is a marker to leave, and otherwise always."""
    if model.parameters["d"] == 0.5 and not (marker and marker.exists()):
        if marker:
            marker.touch()
        os._exit(1)
    return lg.Dynamics(model).equilibrium().growth_rate


def deadly_sweep(marker, executor):
    grid = {"d": np.arange(12) / 10}
    outputs = {"growth_rate": functools.partial(growth_or_death, marker)}
    return lg.sweep(MODEL, grid, outputs, executor=executor), lg.sweep(MODEL, grid)


def complaining(model):
    warnings.warn("one of my own", FutureWarning, stacklevel=1)
    return lg.Dynamics(model).equilibrium().growth_rate


def check_warnings_arrive(executor):
    pit, grid = lg.compile(predator_pit()), {"E": [0.3, 0.02, 0.03]}
    for outputs, own in ("x", set()), (complaining, {FutureWarning}):
        with warnings.catch_warnings(record=True, action="always") as caught:
            assert (lg.sweep(pit, grid, outputs, executor=executor).status == "ok").all()
        (ours,) = [each for each in caught if each.category is lg.LcgraphWarning]
        assert str(ours.message).startswith("at E = 0.02 and 1 more points: there are 2 attractors")
        assert ours.filename == __file__
        assert own <= {each.category for each in caught}


def test_threads():
    with ThreadPoolExecutor(3) as pool:
        check_warnings_arrive(pool)
        found = lg.sweep(lg.catalog.harems, GRID, OUTPUTS, executor=pool)
    xr.testing.assert_identical(found, serial())


def test_processes():
    with ProcessPoolExecutor(2, SPAWN) as pool:
        found = lg.sweep(lg.catalog.harems, GRID, OUTPUTS, executor=pool)
        check_warnings_arrive(pool)
        with pytest.raises(lg.InputError, match="top level"):
            lg.sweep(MODEL, {"d": [1]}, lambda model: 1, executor=pool)
    xr.testing.assert_identical(found, serial())


def test_a_point_that_kills_its_process_costs_only_itself():
    with ProcessPoolExecutor(2, SPAWN) as pool, pytest.warns(lg.LcgraphWarning, match="died"):
        found, expected = deadly_sweep(None, pool)
    assert "worker was lost" in found.status.sel(d=0.5).item()
    xr.testing.assert_allclose(found.drop_sel(d=0.5), expected.drop_sel(d=0.5), rtol=1e-13)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:distributed")
def test_a_dask_cluster_that_loses_a_worker(tmp_path):
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as c,
    ):
        found = lg.sweep(lg.catalog.harems, GRID, OUTPUTS, executor=c.get_executor())
        xr.testing.assert_identical(found, serial())
        check_warnings_arrive(c.get_executor())
        found, expected = deadly_sweep(tmp_path / "died", c.get_executor())
    assert (tmp_path / "died").exists()
    xr.testing.assert_allclose(found, expected, rtol=1e-13)


def test_a_function_that_workers_cannot_import(monkeypatch):
    def unknown_there(model):
        return 1

    unknown_there.__module__, unknown_there.__qualname__ = "__main__", "unknown_there"
    monkeypatch.setattr(sys.modules["__main__"], "unknown_there", unknown_there, raising=False)
    with ProcessPoolExecutor(1, SPAWN) as pool, pytest.raises(lg.InputError, match="can import"):
        lg.sweep(MODEL, {"d": [0, 1]}, unknown_there, executor=pool)


def test_a_closed_executor_gives_what_was_finished():
    pool = ThreadPoolExecutor(1)

    def closing(model):
        if model.parameters["d"] == 2:
            pool.shutdown(wait=False, cancel_futures=True)
        return model.parameters["d"]

    with pytest.warns(lg.LcgraphWarning, match="was closed"):
        found = lg.sweep(MODEL, {"d": range(6)}, closing, executor=pool)
    assert found.closing.fillna(-1).values.tolist() == [0, 1, 2, -1, -1, -1]
    assert found.status[-1] == "the executor was closed"
