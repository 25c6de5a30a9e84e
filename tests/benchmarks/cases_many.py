"""Many zones and slices in one call, and a table larger than memory."""

import io
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely
import xarray as xr

import geoboot
from tests.benchmarks.harness import Case, Unavailable, needed, ten_times

RELEASED = "d5c67da"


def landscape(count):
    """A raster of 30 m cells, tiled by zones with winding borders; 300 fill 2048 x 2048."""
    side, rng = round(2048 * (count / 300) ** 0.5), np.random.default_rng(0)
    centres = 30 * (np.arange(side) + 0.5)
    values = rng.standard_normal((side, side), "float32")
    values += np.add.outer(np.sin(centres / 400), np.cos(centres / 500), dtype="float32")
    raster = xr.DataArray(values, {"y": centres[::-1], "x": centres}, name="height")
    needed("rioxarray")
    frame = shapely.box(0, 0, 30 * side, 30 * side)
    seeds = shapely.multipoints(rng.uniform(0, 30 * side, (count, 2)))
    tiles = shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=frame))
    tiles = shapely.segmentize(shapely.intersection(tiles, frame), 150)
    tiles = shapely.transform(tiles, lambda xy: xy + 120 * np.sin(xy[:, ::-1] / 200))
    zones = gpd.GeoDataFrame(geometry=shapely.buffer(tiles, 0), crs=32633)
    return raster.rio.write_crs(32633), zones.clip(frame).sort_index()


def zone_means(count):
    raster, zones = landscape(count)
    return partial(geoboot.mean, raster, by=zones)


def plain_zone_means():
    return partial(needed("exactextract").exact_extract, *landscape(300), "mean", output="pandas")


def label_means(count):
    rng = np.random.default_rng(0)
    values, labels = rng.normal(size=(1500, 1500)), rng.integers(count, size=(1500, 1500))
    return partial(geoboot.mean, xr.DataArray(values, dims=("y", "x")), by=labels)


def some_points(seed, count=500_000):
    rng = np.random.default_rng(seed)
    xy = 1e5 * rng.random((count, 2))
    z = np.sin(xy / 900).sum(axis=1) + rng.normal(size=count)
    columns = {"z": z, "kind": rng.integers(4, size=count)}
    return gpd.GeoDataFrame(columns, geometry=shapely.points(xy), crs=3035)


def points():
    needed("dask_geopandas")
    return needed("dask.dataframe").from_map(some_points, range(200), meta=some_points(0, 0))


def slice_means(count, package=geoboot):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(count, 100, 100))
    values[rng.random(values.shape) < 0.2] = np.nan
    cube = xr.DataArray(values, {"y": np.arange(100), "x": np.arange(100)}, ("band", "y", "x"))
    return partial(package.mean, cube)


def released():
    """geoboot as it was at that commit, in place of this one."""
    command = ["git", "-C", Path(__file__).parents[2], "archive", RELEASED, "geoboot"]
    archive = subprocess.run(command, capture_output=True)
    if archive.returncode:
        raise Unavailable(f"fetch the commit {RELEASED}")
    released.folder = tempfile.TemporaryDirectory()
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(released.folder.name, filter="data")
    for name in [each for each in sys.modules if each.split(".")[0] == "geoboot"]:
        del sys.modules[name]
    sys.path.insert(0, released.folder.name)
    return needed("geoboot")


CASES = [
    Case(
        "means of 300 irregular zones, 2048 x 2048",
        partial(zone_means, 300),
        "exactextract",
        plain_zone_means,
        at_most=3,
        first=True,
    ),
    Case(
        "means of 100 slices of 100 x 100, each with its own gaps",
        partial(slice_means, 100),
        f"geoboot at {RELEASED}",
        lambda: slice_means(100, released()),
        faster=6,
        first=True,
    ),
    ten_times("means of irregular zones", zone_means, 300, "zones", first=True),
    ten_times("means of slices with their own gaps", slice_means, 100, "slices", first=True),
    Case(
        "means of 3,000 scattered labels, 1500 x 1500",
        partial(label_means, 3000),
        "itself, 300 labels",
        partial(label_means, 300),
        at_most=13,
        gigabytes=1,
        first=True,
    ),
    Case(
        "means in 4 zones of 100 million points on Dask",
        lambda: partial(geoboot.mean, points(), "z", by="kind"),
        "Dask's mean of their x",
        lambda: points().geometry.x.mean().compute,
        gigabytes=2,
        first=True,
    ),
]
