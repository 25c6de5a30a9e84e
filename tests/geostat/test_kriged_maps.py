"""Kriged maps as a GIS needs them: placed, masked, in range, and averaged on the right scale."""

import geopandas as gpd
import numpy as np
import pytest
import rioxarray
import shapely
import xarray as xr

import geoboot
from geoboot import Covariance, GeobootError
from tests.catalogue import assert_same, at, quiet, survey

pytestmark = quiet

SOIL, PLAIN = geoboot.datasets.meuse()
GRID = xr.Dataset(
    coords={"y": np.arange(333700, 329600, -100.0), "x": np.arange(178500, 181500, 100.0)}
)
FIELD = shapely.box(500_100, 5_000_200, 500_900, 5_000_700)


def plain(data, column, where, **options):
    return data.spboot.krige(column, where, n_resamples=0, **options)


def test_a_grid_is_masked_and_saved_with_its_crs(tmp_path):
    result = plain(SOIL, "elev", GRID, region=PLAIN)
    inside = shapely.intersects_xy(PLAIN, *np.meshgrid(GRID["x"], GRID["y"]))
    np.testing.assert_array_equal(result.estimate.notnull(), inside)
    np.testing.assert_allclose(result.estimate, plain(SOIL, "elev", GRID).estimate.where(inside))
    result.confidence_interval.low.rio.to_raster(tmp_path / "low.tif")
    result.to_xarray().to_netcdf(tmp_path / "all.nc")
    for path in tmp_path / "low.tif", f"netcdf:{tmp_path / 'all.nc'}:estimate":
        with rioxarray.open_rasterio(path) as saved:
            assert saved.rio.crs.to_epsg() == 28992
            assert saved.rio.bounds() == (178450, 329650, 181450, 333750)
    assert "spatial_ref" not in GRID.coords and not GRID["x"].attrs


def test_a_grid_keeps_a_crs_of_its_own():
    degrees = xr.Dataset(coords={"lat": [50.98, 50.97], "lon": [5.73, 5.74, 5.75]})
    assert plain(SOIL, "elev", degrees).estimate.rio.crs.to_epsg() == 4326


def test_a_share_stays_within_0_and_1():
    result = SOIL.assign(high=SOIL["zinc"] > 900).spboot.krige(
        "high", GRID, model="gaussian", n_resamples=39, rng=0
    )
    low, high = result.interval(0.99)
    assert low.min() == 0 and high.max() == 1
    assert np.all((low <= result.estimate) & (result.estimate <= high))


def test_a_point_on_the_log_scale_is_lognormal():
    logs = plain(SOIL.assign(z=np.log(SOIL["zinc"])), "z", GRID, region=PLAIN)
    result = plain(SOIL, "zinc", GRID, region=PLAIN, scale="log")
    np.testing.assert_allclose(result.confidence_interval, np.exp(logs.confidence_interval))
    np.testing.assert_allclose(result.estimate, np.exp(logs.estimate + logs.standard_error**2 / 2))
    low = result.confidence_interval.low
    np.testing.assert_allclose(result.pvalue(low.fillna(1)).where(low > 0).max(), 0.05)
    assert "see scale='log'" in repr(plain(SOIL, "zinc", GRID, region=PLAIN))


def test_an_average_on_the_log_scale_is_that_of_conditional_simulations():
    model, sites = Covariance(nugget=0.1, partial_sill=1, range=200), survey(100)
    nodes = np.stack(np.meshgrid(np.arange(110, 900, 20), np.arange(210, 700, 20)), -1).reshape(
        -1, 2
    )
    places = np.vstack([sites.get_coordinates() - [5e5, 5e6], nodes])
    fields = geoboot.simulate(places, model, size=4001, rng=0)
    distances = np.linalg.norm(places[:100, None] - places, axis=-1)
    among = np.exp(-distances[:, :100] / 200) + 0.1 * np.eye(100)
    system = np.block([[among, np.ones((100, 1))], [np.ones(100), 0]])
    weights = np.linalg.solve(
        system, np.vstack([np.exp(-distances[:, 100:] / 200), np.ones(len(nodes))])
    )[:100]
    averages = np.exp(fields[1:, 100:] + (fields[0, :100] - fields[1:, :100]) @ weights).mean(
        axis=1
    )
    result = plain(sites.assign(z=np.exp(fields[0, :100])), "z", FIELD, model=model, scale="log")
    assert result.estimate == pytest.approx(averages.mean(), rel=0.01)
    low, high = result.confidence_interval
    assert 0.94 < np.mean((low < averages) & (averages < high)) < 0.975


class TestTrends:
    x, y = np.arange(5, 1000, 10.0), np.arange(5, 1000, 10.0)
    c = xr.DataArray(np.add.outer(np.sin(y / 13), x / 250), {"y": y + 5e6, "x": x + 5e5}, name="c")

    def sites(self):
        sites = survey()
        where = {name: xr.DataArray(each.values) for name, each in sites.get_coordinates().items()}
        c = self.c.sel(where, method="nearest").values
        return sites.assign(c=c, z=np.exp(c) + 1e-4 * sites["w"])

    def test_a_curved_trend_is_averaged_over_the_cells_of_a_polygon(self):
        truth = np.exp(self.c.sel(x=slice(500_100, 500_900), y=slice(5_000_200, 5_000_700))).mean()
        for covariates in self.c, self.c.chunk(30):
            result = plain(
                self.sites().drop(columns="c"), "z", FIELD, trend="np.exp(c)", covariates=covariates
            )
            assert result.estimate == pytest.approx(float(truth), abs=1e-3)

    @pytest.mark.parametrize("trend", ["np.exp(c)", "c + I(c**2)", "c:w", "c:x", "I(c > 2)"])
    def test_a_curved_trend_in_a_polygons_own_value_is_refused(self, trend):
        field = gpd.GeoDataFrame({"c": [2.0], "w": [0.0]}, geometry=[FIELD], crs=32631)
        with pytest.raises(GeobootError, match="not linear in 'c'"):
            plain(self.sites(), "z", field, trend=trend)

    def test_a_straight_one_is_not(self):
        sites = self.sites().assign(kind=list("ab") * 60)
        field = gpd.GeoDataFrame({"c": [2.0], "kind": ["a"]}, geometry=[FIELD], crs=32631)
        result = plain(
            sites.assign(z=sites["z"] - np.exp(sites["c"]) + 3 * sites["c"]),
            "z",
            field,
            trend="center(c) * kind + I(center(x)**2)",
        )
        assert result.estimate[0] == pytest.approx(6, abs=1e-3)

    def test_maps_are_read_at_points_and_the_trend_is_linear_unless_named(self):
        sites = self.sites().assign(z=lambda d: d["c"] + d["w"])
        targets = at(
            [[500_105, 5_000_305], [400_000, 5_000_000]], 32631, c=[self.c[30, 10].item(), np.nan]
        )
        result = plain(sites.drop(columns="c"), "z", targets.geometry, covariates=self.c)
        expected = plain(sites, "z", targets, trend="c")
        np.testing.assert_allclose(result.confidence_interval, expected.confidence_interval)
        assert_same(
            plain(sites, "z", FIELD, covariates=self.c.rename("z")),
            plain(sites, "z", FIELD, covariates=self.c),
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": "sqrt"}, "'linear', 'log'"),
        ({"scale": "log"}, "above zero"),
        ({"covariates": TestTrends.c, "trend": "smooth"}, "uses none of covariates="),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(GeobootError, match=message):
        plain(survey(), "w", FIELD, **options)
