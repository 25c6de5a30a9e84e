"""The same numbers on any workers."""

import multiprocessing
import os
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import dask_geopandas
import geopandas as gpd
import numpy as np
import pytest
import scipy
import shapely
import threadpoolctl
import xarray as xr
from distributed import Client, LocalCluster

import geoboot
from geoboot.core.run import Run
from geoboot.core.workers import one_blas_thread
from tests.catalogue import assert_same, mean, quiet, raster, survey

pytestmark = [quiet, pytest.mark.xdist_group("workers")]


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as own,
    ):
        yield own


@pytest.fixture(scope="module", params=["count", "threads", "processes", "cluster"])
def workers(request):
    if request.param == "count":
        yield 2
    elif request.param == "cluster":
        yield request.getfixturevalue("client")
    elif request.param == "threads":
        with ThreadPoolExecutor(2) as pool:
            yield pool
    else:
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool


def with_a_lambda(function=lambda rows: rows.z.median(), **options):
    return survey().spboot.estimate(
        function, method=geoboot.BlockBootstrap(200), n_resamples=60, rng=0, **options
    )


def test_resamples(workers):
    assert np.array_equal(
        with_a_lambda(workers=workers).bootstrap_distribution,
        with_a_lambda().bootstrap_distribution,
    )
    for method in ("block", "wild", "semiparametric"):
        options = {"method": method, "n_resamples": 300}
        # A change in the last bit of the data moves a fitted model's limits by about 1e-8.
        tolerance = 1e-6 if method == "semiparametric" else 1e-9
        assert_same(
            mean(survey(), workers=workers, **options), mean(survey(), **options), tolerance
        )


def test_zones_and_slices(workers):
    cube = xr.concat([raster(seed=seed) for seed in range(3)], "time")
    zones = gpd.GeoSeries([shapely.box(0, 0, 120, 140), shapely.box(50, 0, 180, 140)])
    clean = mean(cube, by=zones, method="block")
    for form in (cube, cube.chunk(x=7)):
        result = mean(form, by=zones, method="block", workers=workers)
        assert_same(result, clean, 1e-9)
        assert result.warnings == clean.warnings


def test_a_large_dask_raster(workers):
    grid = xr.DataArray(np.random.default_rng(0).random((1100, 1000), "float32"), dims=("y", "x"))
    assert_same(mean(grid.chunk(600), workers=workers), mean(grid))


def test_an_exception_carries_the_number_of_its_resample(workers):
    def fragile(rows):
        if rows.z.duplicated().any():
            raise KeyError("repeated")
        return 0.0

    with pytest.raises(KeyError, match="(?s)repeated.*resample 0"):
        with_a_lambda(fragile, workers=workers)


class Counted:
    """Data that leave a mark each time a process receives them."""

    def __init__(self, folder):
        self.folder = folder

    def __setstate__(self, state):
        self.__dict__.update(state)
        with open(self.folder / str(os.getpid()), "a") as file:
            file.write("x")


def test_data_arrive_once_and_blas_has_one_thread(workers, tmp_path):
    data = Counted(tmp_path)

    def task(_):
        time.sleep(0.02)
        scipy.linalg.inv(np.eye(2))
        return data.folder, max(each["num_threads"] for each in threadpoolctl.threadpool_info())

    results = Run(workers=workers).map(task, range(12), label="", python_bound=True)
    assert results == [(tmp_path, 1)] * 12
    assert all(mark.read_text() == "x" for mark in tmp_path.iterdir())


def test_a_worker_killed_in_the_middle(client, tmp_path):
    parent, calls = os.getpid(), []

    def deadly(rows):
        calls.append(1)
        if os.getpid() != parent and len(calls) > 10 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os._exit(1)
        return rows.z.median()

    result = with_a_lambda(deadly, workers=client)
    assert (tmp_path / "killed").exists()
    assert np.array_equal(result.bootstrap_distribution, with_a_lambda().bootstrap_distribution)


def test_an_interrupt_stops_the_remaining_work():
    started, before = [], threading.active_count()

    def task(item):
        started.append(item)
        if item == 0:
            raise KeyboardInterrupt
        time.sleep(0.02)

    with pytest.raises(KeyboardInterrupt):
        Run(workers=2).map(task, range(500), label="")
    assert len(started) < 500
    assert threading.active_count() <= before


def test_progress_bars(capsys):
    with_a_lambda()
    assert capsys.readouterr().err == ""
    with_a_lambda(progress=True)
    assert "resamples" in capsys.readouterr().err


def test_overlapping_limits_restore_the_blas_threads():
    with threadpoolctl.threadpool_limits(2):
        before = threadpoolctl.threadpool_info()
        first, second = one_blas_thread(), one_blas_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None), second.__exit__(None, None, None)
        assert threadpoolctl.threadpool_info() == before


def test_a_map_of_trends_has_the_numbers_of_one_worker(workers):
    values = np.random.default_rng(0).normal(size=(24, 12, 10)).astype("float32")
    cube = xr.DataArray(values, dims=("time", "y", "x")).chunk(time=6, y=5)
    result, expected = (cube.spboot.trend(dim="time", workers=each) for each in (workers, 1))
    xr.testing.assert_identical(result.to_xarray(), expected.to_xarray())


def test_a_dask_table_has_the_numbers_of_one_worker(workers):
    table = dask_geopandas.from_geopandas(survey(70_000), 3)
    assert_same(geoboot.mean(table, "z", workers=workers), geoboot.mean(table, "z"), 1e-9)
