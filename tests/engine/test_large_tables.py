"""A dask-geopandas table gives what the same rows give in memory."""

import subprocess
import sys

import dask_geopandas
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import geoboot
from geoboot import GeobootError
from tests.catalogue import assert_same, at, field, quiet, survey

pytestmark = quiet

N = 80_000


def places(layout, rng):
    """In the unit square."""
    if layout == "towns":
        towns, spread = rng.random((12, 2)), 10 ** rng.uniform(-5, -1.5, (12, 1))
        which = rng.integers(12, size=N)
        return towns[which] + spread[which] * rng.normal(size=(N, 2))
    if layout == "stations":
        return rng.random((150, 2))[rng.integers(150, size=N)]
    return rng.random((N, 2))


def table(layout="even", box=(0, 0, 1000, 1000), crs=None):
    rng = np.random.default_rng(0)
    unit = places(layout, rng)
    w = field(unit, 0.03, 1) + rng.normal(size=N)
    z = field(unit, 0.05) + w / 2 + rng.normal(size=N)
    z[rng.random(N) < 0.02] = np.nan
    rare = [unit[:, 0] < 0.04, unit[:, 1] < 0.03, unit[:, 0] > 0.98, unit[:, 1] > 0.98]
    kind = np.select(rare, ["07", "b", "c", "d"], "10")
    columns = {"z": z, "w": w, "size": rng.lognormal(0, 1, N), "kind": kind, "high": w > 0}
    xy = np.array(box[:2]) + unit * np.subtract(box[2:], box[:2])
    # Sorted, so that some partitions lack a zone or a category, or hold only "10".
    return at(xy, crs, **columns).iloc[np.argsort(kind, kind="stable")].reset_index(drop=True)


def both(call, data, tolerance=0.005):
    """The tolerance is a share of the standard error, and so about 0.25% of a half-width."""
    result, expected = call(dask_geopandas.from_geopandas(data, 5)), call(data)
    assert_same(result, expected, tolerance)
    np.testing.assert_allclose(result.estimate, expected.estimate, rtol=1e-9)
    np.testing.assert_allclose(result.ordinary_standard_error, expected.ordinary_standard_error)
    assert np.array_equal(result.n_dropped, expected.n_dropped)
    assert result.to_frame().index.tolist() == expected.to_frame().index.tolist()
    assert result.warnings == expected.warnings
    return result


@pytest.mark.parametrize("layout", ["even", "towns", "stations"])
@pytest.mark.parametrize("weights", [None, "size"])
def test_a_mean_on_any_layout(layout, weights):
    both(lambda data: geoboot.mean(data, "z", weights=weights), table(layout))


@pytest.mark.parametrize(
    "box", [(170, 50, 200, 70), (-180, -80, 180, 85), (-180, 70, 180, 90), (-70, -60, 60, 50)]
)
def test_on_the_globe(box):
    both(lambda data: geoboot.mean(data, "z"), table(box=box, crs=4326), 0.02)


@pytest.mark.parametrize(
    "call",
    [
        lambda data: geoboot.mean(data, ["z", "high"]),
        lambda data: geoboot.var(data, "z"),
        lambda data: geoboot.ratio(data, "z", "w"),
        lambda data: geoboot.corr(data, "z", "w"),
        lambda data: geoboot.accuracy(data, "z", "w"),
        lambda data: geoboot.accuracy(data.assign(seen=data["z"] > 0.5), "seen", "high"),
        lambda data: geoboot.regress(data, "z ~ w + kind"),
        lambda data: geoboot.regress(data, "z ~ np.log(size) + w", by="kind"),
    ],
)
def test_each_statistic_that_can_be_summed(call):
    both(call, table(), 0.02)


def test_categories_keep_their_order():
    data = table()
    data["kind"] = pd.Categorical(data["kind"], ["b", "10", "unused", "07", "d", "c"])
    both(lambda data: geoboot.regress(data, "z ~ kind"), data, 0.02)
    both(lambda data: geoboot.mean(data, "z", by="kind"), data)


@pytest.mark.parametrize("by", ["kind", ["high", "kind"]])
def test_labels_large_and_small_over_several_readings(by, monkeypatch):
    monkeypatch.setattr("geoboot.engine.large_table._NUMBERS_A_READING", 10_000)
    both(lambda data: geoboot.mean(data, "z", by=by), table())


def test_polygons_in_another_crs_within_a_region():
    data = table(box=(500_000, 5e6, 501_000, 5.001e6), crs=32633)
    boxes = shapely.box([500_000, 500_950, 400_000], 5e6, [500_950, 501_000, 400_100], 5.001e6)
    zones = gpd.GeoDataFrame({"name": list("abc")}, geometry=boxes, crs=32633).to_crs(4326)
    region = shapely.box(500_000, 5.00002e6, 501_000, 5.001e6)
    lazy = dask_geopandas.from_geopandas(data, 3)
    result, expected = (geoboot.mean(each, "z", by=zones, region=region) for each in (lazy, data))
    pd.testing.assert_frame_equal(result.to_frame(), expected.to_frame(), rtol=1e-4)
    assert result.n.tolist()[2] == 0
    assert repr(result).splitlines()[-2:] == repr(expected).splitlines()[-2:]


def test_empty_partitions_and_missing_geometries():
    data = survey(200).assign(row=range(200))
    data.loc[:9, "geometry"] = None
    lazy = dask_geopandas.from_geopandas(data, 20)
    assert_same(geoboot.mean(lazy[lazy["row"] < 150], "z"), geoboot.mean(data[:150], "z"))


def test_the_table_is_read_twice_and_never_whole():
    sizes = []

    def counted(frame):
        sizes.append(len(frame))
        return frame

    lazy = dask_geopandas.from_geopandas(table(), 8)
    geoboot.mean(lazy.map_partitions(counted, meta=lazy._meta), "z", by="high")
    assert max(sizes) == N / 8
    assert sum(sizes) == 2 * N


def test_dates_are_warned_of():
    lazy = dask_geopandas.from_geopandas(survey().assign(year=2000), 2)
    assert "shared_shocks" in geoboot.mean(lazy, "z").diagnostics["code"].tolist()
    assert "shared_shocks" not in geoboot.mean(lazy, "z", time=False).diagnostics["code"].tolist()


@pytest.mark.parametrize(
    "call",
    [
        lambda data: geoboot.quantile(data, "z", 0.5),
        lambda data: geoboot.mean(data, "z", method="block"),
        lambda data: geoboot.mean(data, "z", target="region"),
        lambda data: geoboot.mean(data, "z", cluster="w"),
        lambda data: geoboot.total(data, "z"),
        lambda data: geoboot.trend(data, "z"),
        lambda data: geoboot.trend(data, "z", time="w"),
        lambda data: geoboot.regress(data, "z ~ w", loss="huber"),
        lambda data: geoboot.estimate(data, np.mean, "z"),
        lambda data: geoboot.variogram(data, "z"),
        lambda data: geoboot.krige(data, "z", shapely.box(0, 0, 1, 1)),
        lambda data: geoboot.resample(data, "block"),
        lambda data: geoboot.blocks(data, 100),
        lambda data: geoboot.block_size(data, "z"),
        lambda data: geoboot.normality_test(data, "z"),
        lambda data: geoboot.plot_resample(data, "z"),
    ],
)
def test_what_needs_every_row_is_refused_with_the_fix(call):
    with pytest.raises(GeobootError, match=r"\.compute\(\)"):
        call(dask_geopandas.from_geopandas(survey(), 2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "zz"}, "no column 'zz'"),
        ({"column": "z", "weights": np.ones(120)}, "name of a column"),
        ({"column": "z", "region": shapely.box(-9, -9, -8, -8)}, "No site"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(GeobootError, match=message):
        geoboot.mean(dask_geopandas.from_geopandas(survey(), 2), **options)


def test_the_accessor_is_there_if_dask_geopandas_was_imported_first():
    code = (
        "import dask_geopandas, geoboot; soil = geoboot.datasets.meuse()[0]; "
        "print(dask_geopandas.from_geopandas(soil, 2).spboot.mean('zinc').n)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "155"
