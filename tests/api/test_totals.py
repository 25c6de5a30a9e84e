"""Totals against geodesic areas, and rasters laid over the data against direct counts."""

import geopandas as gpd
import numpy as np
import pyproj
import pytest
import rioxarray  # noqa: F401
import scipy
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import geoboot
from geoboot import GeobootError, GeobootWarning, Stratified
from tests.catalogue import assert_same, at, field, quiet, raster, survey

pytestmark = pytest.mark.usefixtures("unwarned")

SQUARE = shapely.box(500_000, 5_000_000, 501_000, 5_001_000)
HERE = {"region": SQUARE, "target": "region"}


def geodesic_area(shape, crs):
    dense = gpd.GeoSeries([shape.segmentize(shape.length / 4000)], crs=crs).to_crs(4326)[0]
    return abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(dense)[0])


def cover(function, step=10.0, crs=32631):
    """A map of a function of the metres east and north of the square's corner, reaching past it."""
    x, y = np.arange(-100, 1100, step) + step / 2, np.arange(-100, 1100, step)[::-1] + step / 2
    values = function(*np.meshgrid(x, y))
    return xr.DataArray(values, {"y": y + 5e6, "x": x + 5e5}, name="c").rio.write_crs(crs)


def read(grid, sites):
    where = {"x": xr.DataArray(sites.geometry.x.values), "y": xr.DataArray(sites.geometry.y.values)}
    return grid.sel(where, method="nearest").values


BOXES = {
    4326: (10, 40, 30, 70),
    3857: (1e6, 7e6, 2e6, 9e6),
    3413: (-2e6, -1e6, 1e6, 5e5),
    3035: (4e6, 3e6, 4.5e6, 3.2e6),
}


@pytest.mark.parametrize("crs", BOXES)
@quiet
def test_areas_are_those_on_the_ground(crs):
    west, south, east, north = BOXES[crs]
    truth = geodesic_area(shapely.box(*BOXES[crs]), crs) / 1e6
    xy = np.random.default_rng(0).uniform((west, south), (east, north), (40, 2))
    points = at(xy, crs, z=np.full(40, 2.0)).spboot.total(
        "z", region=shapely.box(*BOXES[crs]), unit="km2"
    )
    assert points.estimate == pytest.approx(2 * truth, rel=1e-3)
    x, y = (np.linspace(a, b, 121)[1::2] for a, b in ((west, east), (south, north)))
    grid = xr.DataArray(np.ones((60, 60), bool), {"y": y[::-1], "x": x}).rio.write_crs(crs)
    assert grid.spboot.total(unit="km2").confidence_interval == pytest.approx(
        (truth, truth), rel=1e-3
    )
    sampled = at(xy, crs, z=np.full(40, 2.0)).spboot.total("z", method=Stratified(grid), unit="km2")
    assert sampled.estimate == pytest.approx(2 * truth, rel=1e-3)


def test_the_globe_and_a_curvilinear_grid_have_their_areas():
    lat, lon = np.linspace(-90, 90, 73), np.arange(0, 360, 2.5)
    globe = xr.DataArray(np.ones((73, 144), bool), {"lat": lat, "lon": lon})
    assert globe.spboot.total(unit="km2").estimate == pytest.approx(510_065_622, rel=1e-4)
    x, y = np.meshgrid(4e6 + 5000 * np.arange(30), 3e6 + 4000 * np.arange(20))
    east, north = pyproj.Transformer.from_crs(3035, 4326, always_xy=True).transform(x, y)
    curved = xr.DataArray(
        x < 4.05e6, {"lon": (("j", "i"), east), "lat": (("j", "i"), north)}, ("j", "i")
    )
    assert curved.spboot.total(unit="km2").estimate == pytest.approx(10 * 20 * 20, rel=1e-4)


@pytest.mark.parametrize(
    ("unit", "area"), [(None, 1e6), ("m2", 1e6), ("ha", 100), ("km2", 1), ("acre", 247.105381)]
)
def test_a_total_is_the_mean_times_the_area(unit, area):
    mean, total = (
        survey().spboot.mean("z", **HERE),
        survey().spboot.total("z", region=SQUARE, unit=unit),
    )
    assert total.confidence_interval == pytest.approx(area * np.array(mean.confidence_interval))
    assert total.pvalue(10 * area) == pytest.approx(mean.pvalue(10), rel=1e-4)
    assert (unit or "m2") in repr(total).splitlines()[0]


def test_the_default_unit_is_that_of_the_crs():
    xy = np.random.default_rng(0).uniform(0, 1000, (30, 2)) + [1e6, 2e5]
    sites, box = at(xy, 2263, z=field(xy, 50)), shapely.box(1e6, 2e5, 1_001_000, 201_000)
    feet, metres = (sites.spboot.total("z", region=box, unit=each) for each in (None, "m2"))
    assert feet.estimate == pytest.approx(
        1e6 * sites.spboot.mean("z", region=box, target="region").estimate
    )
    assert metres.estimate == pytest.approx(feet.estimate * (1200 / 3937) ** 2)


def test_a_raster_of_strata_with_no_crs_is_in_that_of_the_sites():
    xy, centres = np.random.default_rng(0).uniform(0, 1000, (30, 2)), np.arange(50, 1000, 100) + 2e5
    strata = xr.DataArray(np.ones((10, 10), int), {"y": centres, "x": centres + 8e5})
    sites = at(xy + [1e6, 2e5], 2263, z=field(xy, 50))
    total = sites.spboot.total("z", method=Stratified(strata), unit="m2")
    assert total.estimate == pytest.approx(sites["z"].mean() * 1e6 * (1200 / 3937) ** 2)


def test_classes_are_told_from_numbers_or_the_user_is():
    codes = cover(lambda x, y: (x // 300).astype("int16") + 1)
    counted = codes.to_series().value_counts().sort_index() / 100
    areas = codes.spboot.total(unit="ha")
    assert areas.estimate.to_dict() == pytest.approx(counted.to_dict())
    assert "classes=False would sum it" in repr(areas)
    assert codes.spboot.total(unit="ha", classes=False).estimate == pytest.approx(codes.sum() / 100)
    with pytest.warns(GeobootWarning, match="classes=True"):
        assert codes.astype(float).spboot.total(unit="ha").estimate == pytest.approx(
            codes.sum() / 100
        )
    assert codes.astype(float).spboot.total(unit="ha", classes=True).estimate.equals(areas.estimate)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (survey(), {"unit": "hectare"}, "'ha'"),
        (survey(), {"target": "process"}, "that of a region"),
        (survey(), {"weights": "w"}, "no weights"),
        (survey(), {"classes": True}, "does not hold classes"),
        (raster().to_dataset(), {"unit": "ha"}, "no CRS"),
        (raster()[0].to_dataset(), {}, "over x and y alone"),
    ],
)
def test_bad_totals_are_refused(data, options, message):
    with pytest.raises(GeobootError, match=message):
        data.spboot.total("z", **options)


class TestCovariates:
    grid = cover(lambda x, y: np.sin(x / 31) * np.cos(y / 17) + x / 1000)

    def sites(self, noise=0.1):
        sites = survey()
        return sites.assign(z=2 + 3 * read(self.grid, sites) + noise * sites["w"])

    @settings(max_examples=10)
    @given(st.integers(0, 10**6), st.sampled_from([10.0, 150.0]))
    @quiet
    def test_a_linear_function_of_a_map_is_found_exactly_in_any_polygon(self, seed, step):
        rng = np.random.default_rng(seed)
        grid, sites = cover(lambda x, y: rng.normal(size=x.shape), step), survey()
        zone = shapely.multipoints(
            rng.uniform(0, 1, (4, 2)) * rng.uniform(20, 1000) + [5e5, 5e6]
        ).convex_hull
        x, y = np.meshgrid(grid["x"], grid["y"])
        parts = shapely.area(
            shapely.box(x - step / 2, y - step / 2, x + step / 2, y + step / 2) & zone
        )
        sites["z"] = 2 + 3 * read(grid, sites) - 9
        result = sites.spboot.mean("z", by=[zone], target="region", covariates=grid)
        assert result.estimate[0] == pytest.approx(
            3 * np.average(grid, weights=parts) - 7, abs=0.02
        )

    def test_a_good_map_shortens_the_interval_and_a_useless_one_costs_little(self):
        sites = self.sites()
        alone, helped = (sites.spboot.mean("z", covariates=c, **HERE) for c in (None, self.grid))
        assert helped.standard_error < 0.2 * alone.standard_error
        noise = cover(lambda x, y: np.random.default_rng(0).normal(size=x.shape))
        useless = sites.spboot.mean("z", covariates=noise, **HERE)
        assert useless.standard_error == pytest.approx(alone.standard_error, rel=0.1)

    def test_chunks_packing_bands_names_and_order_change_nothing(self):
        sites, other = self.sites(), cover(lambda x, y: np.hypot(x, y))
        grid = (self.grid * 1000).round().astype("int16")
        expected = sites.spboot.mean("z", covariates=xr.Dataset({"a": grid, "b": other}), **HERE)
        for covariates in (
            xr.Dataset(
                {
                    "z": grid.chunk(x=17, y=50),
                    "w": other.T,
                    "one": 0 * other[:, 0].drop_vars("x") + 1,
                }
            ),
            xr.concat([grid, other], "band").assign_coords(band=[3, 4]).sortby("y"),
            xr.Dataset({"a": grid.assign_attrs(scale_factor=0.001, _FillValue=-9999), "b": other}),
        ):
            assert_same(
                sites.spboot.mean("z", covariates=covariates, decode=True, **HERE), expected
            )

    @pytest.mark.parametrize("crs", [4326, 3857])
    def test_a_map_in_another_crs(self, crs):
        grid, sites = self.grid.rio.reproject(crs), survey()
        places = np.random.default_rng(0).uniform(*np.reshape(SQUARE.bounds, (2, 2)), (200_000, 2))
        truth = read(grid, at(places, 32631).to_crs(crs)).mean()
        sites["z"] = read(grid, sites.to_crs(crs)) + 1e-4 * sites["w"]
        result = sites.spboot.mean("z", covariates=grid, **HERE)
        assert result.estimate == pytest.approx(truth, abs=0.004)

    @quiet
    def test_a_global_map_in_the_other_convention_and_a_curvilinear_one(self):
        lon, lat = np.arange(0.5, 360), np.arange(-89.5, 90)
        world = xr.DataArray(np.add.outer(0.1 * lat, lon % 7), {"lat": lat, "lon": lon})
        xy = np.random.default_rng(0).uniform((-10, 0), (10, 10), (60, 2))
        sites = at(xy, 4326, z=0.1 * (xy[:, 1] // 1 + 0.5) + (xy[:, 0] % 360 // 1 + 0.5) % 7)
        window = world.isel(lon=np.arange(-10, 10), lat=slice(90, 100))
        truth = float(window.weighted(np.cos(np.radians(window["lat"]))).mean())
        wide = world.isel(lon=np.arange(-15, 15), lat=slice(85, 105))
        east, north = np.meshgrid(wide["lon"], wide["lat"])
        curved = xr.DataArray(
            wide.values, {"lon": (("j", "i"), east), "lat": (("j", "i"), north)}, ("j", "i")
        )
        for covariates, tolerance in (world, 1e-3), (curved, 0.03):
            result = sites.spboot.mean(
                "z", region=shapely.box(-10, 0, 10, 10), target="region", covariates=covariates
            )
            assert result.estimate == pytest.approx(truth, abs=tolerance)

    def test_a_dask_map_is_never_whole_in_memory(self):
        import dask.array as da

        sizes = []

        def noted(block):
            sizes.append(block.size)
            return block

        lazy = self.grid.copy(
            data=da.from_array(self.grid.values, 30).map_blocks(noted, meta=np.empty((0, 0)))
        )
        self.sites().spboot.mean("z", covariates=lazy, **HERE)
        assert max(sizes) == 900 and len(sizes) <= 2 * 16

    def test_missing_parts_are_told(self):
        sites, east = self.sites(), self.grid["x"] - 5e5
        with pytest.warns(GeobootWarning, match="no value on 5% of the region"):
            result = sites.spboot.mean("z", covariates=self.grid.where(east > 50), **HERE)
        assert result.n_dropped == np.sum(sites.geometry.x < 500_050)
        with pytest.raises(GeobootError, match="no value on 40% of the region"):
            sites.spboot.mean("z", covariates=self.grid.isel(x=slice(50, None)), **HERE)

    def test_a_class_that_no_site_shows_is_told(self):
        pond = cover(lambda x, y: np.hypot(x - 400, y - 400) < 15)
        with pytest.warns(GeobootWarning, match="beyond its range"):
            survey().spboot.mean("z", covariates=pond, **HERE)

    def test_extrapolation_is_told(self):
        grid = cover(lambda x, y: np.where(np.hypot(x - 400, y - 400) < 15, 50, np.sin(x / 20)))
        zone = shapely.Point(500_400, 5_000_400).buffer(12)
        with pytest.warns(GeobootWarning, match="beyond its range"):
            survey().spboot.mean("z", by=[zone], target="region", covariates=grid)

    @pytest.mark.parametrize(
        ("covariates", "message"),
        [
            ("w", "a column says nothing"),
            (grid[0], "is not a map"),
            (grid.assign_coords(x=grid["x"] + 9000), "CRS mismatch"),
            (grid.where(grid < 1.5, np.inf), "infinite"),
        ],
    )
    def test_bad_covariates_are_refused(self, covariates, message):
        with pytest.raises(GeobootError, match=message):
            survey().spboot.mean("z", covariates=covariates, **HERE)


class TestMapAccuracy:
    def test_points_and_stations_are_scored_against_a_raster(self):
        grid, sites = cover(lambda x, y: 10 + np.sin(x / 50)), survey()
        worse = grid.where(grid["y"] > 5_000_100) * 1.1
        expected = sites.assign(a=read(grid, sites), b=read(worse, sites)).spboot.accuracy(
            "z", "a", baseline="b"
        )
        assert_same(
            sites.to_crs(4326).spboot.accuracy("z", grid.chunk(40), baseline=worse), expected, 0.05
        )
        where = {"x": ("station", sites.geometry.x), "y": ("station", sites.geometry.y)}
        stations = xr.DataArray(sites["z"].values, where, "station")
        assert_same(stations.spboot.accuracy(grid, baseline=worse), expected)
        assert list(sites) == ["z", "w", "geometry"]

    def classes(self):
        sites = survey(200)
        return sites.assign(
            seen=np.digitize(sites["z"], [9.5, 10.5]),
            mapped=np.digitize(sites["z"] + 0.5 * sites["w"], [9.5, 10.5]),
        )

    @quiet
    def test_kappa_and_its_error_are_those_of_statsmodels(self):
        from statsmodels.stats.inter_rater import cohens_kappa

        sites = self.classes()
        table = scipy.stats.contingency.crosstab(sites["seen"], sites["mapped"]).count
        expected = cohens_kappa(table)
        for metrics in ["kappa"], ["f1", "confusion", "kappa"]:
            result = sites.spboot.accuracy("seen", "mapped", metrics=metrics)
            assert result.estimate["kappa"] == pytest.approx(expected.kappa)
            assert result.ordinary_standard_error["kappa"] == pytest.approx(
                expected.std_kappa * np.sqrt(200 / 199)
            )
        np.testing.assert_allclose(result.estimate[1:-1], table.ravel() / 200)

    def test_auc_and_its_error_are_those_of_delong(self):
        sites = self.classes().assign(score=lambda d: (d["z"] + d["w"]).round())
        positive, negative = (
            sites["score"][(sites["seen"] == 2) == each].values for each in (True, False)
        )
        wins = (positive[:, None] > negative) + (positive[:, None] == negative) / 2
        variance = wins.mean(axis=1).var() / len(positive) + wins.mean(axis=0).var() / len(negative)
        result = sites.spboot.accuracy("seen", "score", metrics="auc", positive=2)
        assert result.estimate == pytest.approx(wins.mean())
        assert result.ordinary_standard_error == pytest.approx(np.sqrt(variance * 200 / 199))
        gain = sites.spboot.accuracy("seen", "z", baseline="score", metrics="auc", positive=2)
        assert gain.estimate == pytest.approx(1 - wins.mean())

    @pytest.mark.parametrize(
        "method",
        ["auto", "block", "subsample", "wild", "likelihood", "semiparametric", Stratified()],
    )
    @pytest.mark.parametrize("metric", ["kappa", "auc", "confusion"])
    @quiet
    def test_the_new_metrics_work_with_every_method(self, method, metric):
        sites = self.classes().assign(
            seen=lambda d: d["seen"] > 0, mapped=lambda d: d["mapped"] > 0
        )
        options = {"metrics": metric, "n_resamples": 39, "rng": 0}
        expected = sites.spboot.accuracy("seen", "mapped", **options)
        low, high = sites.spboot.accuracy(
            "seen", "mapped", method=method, **options
        ).confidence_interval
        assert np.all((low < expected.estimate) & (expected.estimate < high))

    @pytest.mark.parametrize(
        ("predicted", "options", "message"),
        [
            ("z", {"metrics": "auc"}, "Name it with positive="),
            ("z", {"metrics": ["auc", "f1"]}, "Ask for it alone"),
            (xr.concat([cover(np.add)] * 2, "band"), {}, "holds 2 maps"),
        ],
    )
    def test_bad_requests_are_refused(self, predicted, options, message):
        with pytest.raises(GeobootError, match=message):
            geoboot.accuracy(self.classes(), "seen", predicted, **options)
