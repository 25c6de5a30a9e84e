"""Many zones, slices and cells in one call: each is as it is alone, and none costs much."""

import pickle
import tracemalloc

import dask.array as da
import geopandas as gpd
import numpy as np
import pytest
import shapely
import xarray as xr

import geoboot
from geoboot import GeobootError
from tests.catalogue import assert_same, figures, quiet, raster

pytestmark = quiet


def counted(array, chunks):
    """The array on Dask, and a list that gets the size of each chunk that is read."""
    sizes = []

    def read(block):
        sizes.append(block.size)
        return block

    lazy = array.chunk(chunks).data.map_blocks(read, meta=np.empty((0, 0)))
    return array.copy(data=lazy), sizes


def scattered(side, count):
    rng = np.random.default_rng(0)
    values, labels = rng.normal(size=(side, side)), rng.integers(count, size=(side, side))
    return xr.DataArray(values, dims=("y", "x")), xr.DataArray(labels, dims=("y", "x"))


class TestZones:
    def test_a_zone_is_the_same_among_others_and_alone(self):
        array = raster(60, 80)
        zones = gpd.GeoSeries(shapely.buffer(shapely.points([150, 400, 600], 300), [130, 250, 60]))
        together = figures(array.spboot.mean(by=zones))
        for number, zone in enumerate(zones):
            alone = figures(array.spboot.mean(region=zone))
            np.testing.assert_allclose(together[:, number], alone, rtol=1e-12)

    @pytest.mark.parametrize("method", ["auto", "wild"])
    def test_a_scattered_label_is_the_raster_masked_to_it(self, method):
        array, labels = scattered(60, 20)
        array[::7, ::3] = np.nan
        result = array.spboot.mean(by=labels, method=method, rng=0)
        alone = array.spboot.mean(by=labels.where(labels < 9, 9), method=method, rng=0)
        np.testing.assert_allclose(figures(result)[:, 3], figures(alone)[:, 3], rtol=1e-12)
        assert result.n_dropped[3] == array.isnull().where(labels == 3).sum()
        np.testing.assert_allclose(result.estimate, array.groupby(labels.rename("zone")).mean())
        if method == "auto":
            masked = array.where(labels == 3).spboot.mean()
            np.testing.assert_allclose(figures(result)[:, 3], figures(masked), rtol=1e-9)

    def test_scattered_labels_keep_no_masks(self):
        array, labels = scattered(1100, 150)
        array = array.where(np.arange(1100)[:, None] % 100 + np.arange(1100) % 4 == 0)
        tracemalloc.start()
        result = array.spboot.mean(by=labels)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert result.n.sum() == array.count()
        assert peak < 150 * array.size / 2

    def test_all_zones_share_one_reading(self, monkeypatch):
        monkeypatch.setattr("geoboot.engine.analysis._BATCH_CELLS", 2000)
        array, labels = scattered(40, 40)
        lazy, sizes = counted(array, 20)
        assert_same(lazy.spboot.mean(by=labels), array.spboot.mean(by=labels))
        assert sum(sizes) == array.size


def series(kind):
    """A cube with gaps, an empty cell, a short one and constant ones."""
    values = np.random.default_rng(0).normal(size=(30, 4, 5)).cumsum(axis=0)
    values[:, 0, :3] = [-1, 1, 7]
    if kind is not float:
        return xr.DataArray((values > 0).astype(kind), dims=("time", "y", "x"))
    values[::4, 1, 1] = values[:, 2, 2] = values[5:, 3, 3] = np.nan
    return xr.DataArray(values, dims=("time", "y", "x"))


class TestCells:
    @pytest.mark.parametrize("kind", [float, bool, "uint8"])
    def test_each_mean_is_that_of_its_series_alone(self, kind):
        array = series(kind)
        result = array.spboot.mean(dim="time")
        told, wide = result.diagnostics, result.interval(0.99)
        for y, x in np.ndindex(4, 5):
            codes = told["code"][[each == (y, x) for each in told["slice"]]].tolist()
            if array[:, y, x].count() < 10:
                assert (codes, result.n[y, x]) == (["no_result"], array[:, y, x].count())
                continue
            alone = array[:, y, x].spboot.mean()
            np.testing.assert_allclose(figures(result)[:, y, x], figures(alone), atol=1e-9)
            np.testing.assert_allclose([each[y, x] for each in wide], alone.interval(0.99))
            assert result.pvalue(0.9)[y, x] == pytest.approx(alone.pvalue(0.9))
            assert result.effective_n[y, x] == pytest.approx(alone.effective_n)
            assert codes == alone.diagnostics["code"].tolist()

    def test_a_result_is_a_few_numbers_a_cell_whatever_the_gaps(self):
        rng = np.random.default_rng(0)
        values = rng.normal(size=(12, 60, 70)).cumsum(axis=0)
        values[rng.integers(12, size=60), np.arange(60)] = np.nan
        values[:, :, :20] = 0
        result = xr.DataArray(values, dims=("time", "y", "x")).spboot.trend(dim="time")
        stored = pickle.dumps(result)
        assert len(stored) < 170 * values[0].size
        xr.testing.assert_identical(pickle.loads(stored).pvalue(), result.pvalue())
        assert "4,190 more rows" in repr(result)

    @pytest.mark.parametrize("chunks", [{"y": 3, "x": 4}, {"time": 7}, {"time": 7, "x": 2}])
    def test_any_chunks_give_the_same_map(self, chunks, monkeypatch):
        monkeypatch.setattr("geoboot.ingest.raster.series._BLOCK_VALUES", 90)
        monkeypatch.setattr("geoboot.ingest.raster.series._BLOCKS_AT_ONCE", 4)
        monkeypatch.setattr("geoboot.ingest.raster.series.thread_count", lambda _: 1)
        lazy, sizes = counted(series(float), chunks)
        result, expected = (each.spboot.trend(dim="time") for each in (lazy, series(float)))
        np.testing.assert_allclose(figures(result), figures(expected), atol=1e-9)
        assert result.warnings == expected.warnings
        assert sum(sizes) == lazy.size * (2 if chunks == {"time": 7} else 1)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((40, 2000, 2000), {"method": "block"}, "resamples of 4,000,000 estimates"),
        ((40, 2000, 2000), {"method": "subsample"}, "4,000,000"),
        ((5, 2000, 2000), {"method": "block"}, "only 5 sites"),
        ((40, 2000, 2000), {"target": "region"}, "4,000,000 zones and slices"),
        ((5, 2000, 2000), {}, "only 5 sites"),
        ((40, 20_000, 20_000), {}, "400,000,000 cells"),
    ],
)
def test_too_much_is_refused_before_any_value_is_read(shape, options, message):
    def unreadable(block):
        raise AssertionError

    values = da.zeros(shape, chunks=(-1, 2000, 2000)).map_blocks(
        unreadable, meta=np.empty((0,) * 3)
    )
    with pytest.raises(GeobootError, match=message):
        geoboot.mean(xr.DataArray(values, dims=("time", "y", "x")), dim="time", **options)
