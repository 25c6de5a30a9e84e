"""``target="region"`` on points and rasters whose census is known."""

import pickle

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import scipy
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.cbook import get_sample_data

import geoboot
from geoboot import GeobootError, GeobootWarning
from tests.catalogue import METHODS, assert_same, at, field, figures, quiet, raster, survey

pytestmark = pytest.mark.usefixtures("unwarned")

SQUARE = shapely.box(500_000, 5_000_000, 501_000, 5_001_000)
HERE = {"region": SQUARE, "target": "region"}
DEM = get_sample_data("jacksboro_fault_dem.npz")["elevation"][:340:2, :340:2].astype(float)
WHOLE = shapely.box(0, 0, 170, 170)


def on_dem(xy):
    return at(xy, z=DEM[xy[:, 1].astype(int), xy[:, 0].astype(int)])


def hot_spot(seed, n=120):
    rng = np.random.default_rng(seed)
    dense = rng.normal(rng.uniform(20, 150, 2), 10, (2 * n // 3, 2))
    return on_dem(np.clip(np.vstack([dense, rng.uniform(0, 170, (n // 3, 2))]), 0, 169.9))


def dem_raster(values=DEM):
    return xr.DataArray(values, {"y": np.arange(170) + 0.5, "x": np.arange(170) + 0.5}, name="z")


def holds(result, truth):
    low, high = result.confidence_interval
    return np.all((low <= truth) & (truth <= high))


def strips(count, crs=32631):
    edges = np.linspace(500_000, 501_000, count + 1)
    return gpd.GeoSeries(shapely.box(edges[:-1], 5_000_000, edges[1:], 5_001_000), crs=crs)


@quiet
def test_uneven_sites_on_a_real_map_are_corrected_and_covered():
    samples = [hot_spot(seed) for seed in range(60)]
    results = [each.spboot.mean("z", region=WHOLE, target="region") for each in samples]
    ours = np.sqrt(np.mean([(each.estimate - DEM.mean()) ** 2 for each in results]))
    plain = np.sqrt(np.mean([(each["z"].mean() - DEM.mean()) ** 2 for each in samples]))
    assert ours < 0.5 * plain
    assert np.mean([holds(each, DEM.mean()) for each in results]) >= 0.88
    assert np.median([np.ptp(each.confidence_interval) for each in results]) < 1.4 * 3.92 * ours


def test_without_dependence_it_is_near_the_plain_mean_and_its_error():
    sites = survey(400).assign(z=np.random.default_rng(1).normal(size=400))
    result, error = sites.spboot.mean("z", **HERE), sites["z"].sem()
    assert result.standard_error == pytest.approx(error, rel=0.15)
    assert abs(result.estimate - sites["z"].mean()) < 0.5 * error


def test_it_agrees_with_krige_on_meuse():
    soil, plain = geoboot.datasets.meuse()
    soil["z"] = np.log(soil["zinc"])
    kriged = soil.spboot.krige("z", plain, n_resamples=0)
    result = soil.spboot.mean("z", region=plain, target="region")
    assert abs(result.estimate - kriged.estimate) < 0.25 * kriged.standard_error
    assert 0.9 < result.standard_error / kriged.standard_error < 1.4


def test_the_heading_names_the_target():
    sites = survey()
    for target in "process", "region":
        result = sites.spboot.mean("z", target=target)
        assert repr(result).splitlines()[0].endswith(target)
        assert result.target == result.to_xarray().attrs["target"] == target
    assert "convex hull" in repr(result)
    assert_same(sites.spboot.mean("z", method=result.method), result)
    assert_same(
        sites.spboot.mean("z", region=sites.union_all().convex_hull, target="region"), result
    )


@pytest.mark.parametrize("n", [80, 500])
def test_seeds_rows_units_and_offsets_change_nothing(n):
    sites = survey(n)
    expected = sites.spboot.mean("z", **HERE)
    assert_same(sites[::-1].spboot.mean("z", rng=1, workers=2, **HERE), expected)
    moved = sites.assign(z=1e9 - 3 * sites["z"]).spboot.mean("z", **HERE)
    np.testing.assert_allclose(
        (1e9 - figures(moved)[[0, 3, 2]]) / 3, figures(expected)[[0, 2, 3]], atol=1e-5
    )
    small = sites.set_geometry(sites.geometry.scale(1e-3, 1e-3, origin=(0, 0)).values, crs=None)
    small = small.set_crs(None, allow_override=True)
    assert_same(
        small.spboot.mean("z", region=shapely.box(500, 5000, 501, 5001), target="region"),
        expected,
        1e-3,
    )


@pytest.mark.parametrize("crs", [4326, 3857, 2154])
def test_any_crs_gives_nearly_the_same(crs):
    sites, region = survey(), gpd.GeoSeries([SQUARE], crs=32631)
    expected = sites.spboot.total("z", region=region, unit="ha")
    result = sites.to_crs(crs).spboot.total("z", region=region, unit="ha")
    assert_same(result, expected, 0.3)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(12, 300), st.floats(0.005, 0.3))
@quiet
def test_estimates_stay_in_range_and_classes_add_up(seed, n, spread):
    rng = np.random.default_rng(seed)
    xy = rng.normal(rng.random((5, 2))[rng.integers(5, size=n)], spread)
    smooth = np.exp(4 * np.sin(3 * xy[:, 0]) * xy[:, 1].clip(-1, 1))
    sites = at(xy, z=smooth, kind=pd.qcut(smooth, [0, 0.1, 0.6, 1], list("abc")))
    zones = gpd.GeoSeries(
        shapely.buffer(shapely.points(rng.random((4, 2))), rng.uniform(0.01, 0.6, 4))
    )
    means = sites.spboot.mean("z", by=zones, target="region")
    assert means.estimate.between(smooth.min(), smooth.max()).all()
    assert means.confidence_interval.low.min() >= 0
    areas = sites.spboot.total("kind", by=zones)
    np.testing.assert_allclose(areas.estimate.groupby(level=0).sum(), zones.area)
    assert areas.confidence_interval.low.min() >= 0
    assert np.all(areas.confidence_interval.high.groupby(level=0).max() <= zones.area * (1 + 1e-9))


def test_columns_are_solved_apart_unless_they_are_parts_of_a_whole():
    sites = survey()
    both = sites.spboot.mean(["z", "w"], **HERE)
    assert both.estimate["w"] == pytest.approx(sites.spboot.mean("w", **HERE).estimate)
    sites = sites.join(pd.get_dummies(pd.qcut(sites["z"], 3, list("abc"))))
    assert sites.spboot.mean(list("abc"), **HERE).estimate.sum() == pytest.approx(1)


STATISTICS = {
    "variance": (lambda on, **o: on.var("z", **o), lambda d: d["z"].var(ddof=0)),
    "quantiles": (
        lambda on, **o: on.quantile("z", [0.3, 0.6], **o),
        lambda d: d["z"].quantile([0.3, 0.6]),
    ),
    "ratio": (lambda on, **o: on.ratio("z", "w", **o), lambda d: d["z"].mean() / d["w"].mean()),
    "correlation": (lambda on, **o: on.corr("z", "w", **o), lambda d: d["z"].corr(d["w"])),
    "ranks": (
        lambda on, **o: on.corr("z", "w", kind="spearman", **o),
        lambda d: d["z"].corr(d["w"], "spearman"),
    ),
    "regression": (
        lambda on, **o: on.regress("z ~ w", **o),
        lambda d: np.polyfit(d["w"], d["z"], 1)[::-1],
    ),
    "accuracy": (
        lambda on, **o: on.accuracy("z", "w", metrics="mae", **o),
        lambda d: (d["z"] - d["w"]).abs().mean(),
    ),
    "smooth": (
        lambda on, **o: on.estimate(geoboot.SmoothFunction(lambda m: m[0] * m[1]), ["z", "w"], **o),
        lambda d: d["z"].mean() * d["w"].mean(),
    ),
    "equations": (
        lambda on, **o: on.estimate(
            geoboot.EstimatingEquations(lambda d, m: np.log(d["z"] / m), 500), "z", **o
        ),
        lambda d: scipy.stats.gmean(d["z"]),
    ),
}


@pytest.mark.parametrize("name", STATISTICS)
def test_each_statistic_finds_its_census(name):
    call, directly = STATISTICS[name]
    both = xr.Dataset({"z": dem_raster(), "w": dem_raster(scipy.ndimage.gaussian_filter(DEM, 12))})
    truth = np.ravel(directly(both.to_dataframe()))
    complete = call(both.spboot, region=WHOLE, target="region")
    np.testing.assert_allclose(np.ravel(complete.estimate), truth, rtol=1e-6)
    assert (
        not np.any(complete.standard_error)
        and not np.ptp(complete.confidence_interval, axis=0).any()
    )

    sites = hot_spot(3, 600)
    sites["w"] = both["w"].values[sites.geometry.y.astype(int), sites.geometry.x.astype(int)]
    clouded = both.where(np.hypot(both["x"] - 60, both["y"] - 90) > 25)
    for data in sites, clouded:
        result = call(data.spboot, region=WHOLE, target="region", confidence_level=0.99)
        assert holds(result, truth)
        assert np.all(result.standard_error > 0)
    assert np.all(np.ravel(result.standard_error) < 0.2 * np.abs(truth))


def test_zones_borrow_sites_add_up_and_have_a_joint_covariance():
    sites, zones = survey(), strips(5)
    whole, parts = sites.spboot.total("z", region=SQUARE), sites.spboot.total("z", by=zones)
    assert parts.n.tolist() == [sites.within(each).sum() for each in zones]
    assert abs(parts.estimate.sum() - whole.estimate) < 0.1 * whole.standard_error
    covariance = pickle.loads(pickle.dumps(parts)).covariance
    np.testing.assert_allclose(np.diag(covariance), parts.standard_error**2)
    assert np.sqrt(covariance.values.sum()) == pytest.approx(whole.standard_error, rel=0.15)

    small = gpd.GeoSeries(
        shapely.buffer(shapely.points([(500_400, 5_000_400)] * 2), [9, 10]), crs=32631
    )
    empty = sites.spboot.mean("z", by=small, target="region")
    assert empty.n.tolist() == [0, 0]
    assert np.all(empty.standard_error > 2 * whole.standard_error / SQUARE.area)
    assert empty.covariance.iloc[0, 1] > 0.95 * empty.standard_error.prod()


def test_the_joint_covariance_holds_each_zones_own():
    result = survey(200).spboot.regress("z ~ w", by=strips(2), target="region")
    assert result.covariance.shape == (4, 4)
    np.testing.assert_allclose(np.diag(result.covariance), result.standard_error**2)
    assert np.linalg.eigvalsh(result.covariance).min() > 0
    apart = survey(200).spboot.mean(["z", "w"], by=strips(2), target="region").covariance
    assert apart.isna().values.tolist() == [[False, True] * 2, [True, False] * 2] * 2


def test_a_zone_outside_the_region_has_no_result():
    with pytest.warns(GeobootWarning, match="no ground"):
        result = survey().spboot.mean("z", by=strips(2), region=strips(3)[0], target="region")
    assert result.estimate.isna().tolist() == [False, True]


def test_labels_at_points_stand_for_the_ground_that_has_them():
    sites = survey(200).assign(wet=lambda d: d["w"] > 0)
    totals = sites.spboot.total("z", by="wet", region=SQUARE)
    assert totals.estimate.sum() == pytest.approx(sites.spboot.total("z", region=SQUARE).estimate)
    means = sites.spboot.mean("z", by="wet", **HERE)
    ratio = sites.assign(part=sites["z"] * sites["wet"]).spboot.ratio("part", "wet", **HERE)
    assert abs(means.estimate[True] - ratio.estimate) < 0.5 * ratio.standard_error
    assert means.standard_error[True] == pytest.approx(ratio.standard_error, rel=0.25)
    assert totals.covariance.iloc[0, 1] < 0


def test_ground_far_from_every_site_is_flagged():
    sites = survey(300)
    with pytest.warns(GeobootWarning, match="far from every site") as caught:
        half = sites[sites.geometry.x < 500_450].spboot.mean("z", **HERE)
    assert caught[0].message.code == "out_of_reach"
    assert half.standard_error > 1.5 * sites.spboot.mean("z", **HERE).standard_error


def test_a_mean_that_rests_on_a_few_extremes_is_flagged():
    sites = survey().assign(z=lambda d: np.exp(2.5 * d["w"]))
    with pytest.warns(GeobootWarning, match="extreme values") as caught:
        result = sites.spboot.mean("z", **HERE)
    assert caught[0].message.code == "long_tail"
    low, high = result.confidence_interval
    assert high - result.estimate > 2 * (result.estimate - low)


def test_a_share_that_was_never_seen_keeps_a_width():
    with pytest.warns(GeobootWarning, match="count alone"):
        result = survey(100).assign(rare=False).spboot.total("rare", region=SQUARE, unit="ha")
    assert result.confidence_interval.low == result.estimate == 0
    assert 3 < result.confidence_interval.high < 10  # The rule of three gives 3 of the 100 ha.
    with pytest.warns(GeobootWarning, match="no width"):
        assert survey().assign(z=2.0).spboot.total(
            "z", region=SQUARE
        ).confidence_interval == pytest.approx((2e6, 2e6))


def test_repeated_sites_count_once():
    sites = survey(60)
    copies, once = (each.spboot.mean("z", **HERE) for each in (pd.concat([sites] * 5), sites))
    assert copies.standard_error == pytest.approx(once.standard_error, rel=0.15)


def test_sites_on_a_line_stand_for_the_line():
    along = np.sort(np.random.default_rng(0).uniform(0, 1, 80) ** 2)
    sites = at(np.column_stack([along, 2 * along]), z=np.sin(6 * along))
    ends = 6 * along[[0, -1]]
    result = sites.spboot.mean("z", target="region")
    assert result.estimate == pytest.approx(-np.diff(np.cos(ends))[0] / np.diff(ends)[0], abs=0.01)
    with pytest.raises(GeobootError, match="no area"):
        sites.spboot.total("z")


def test_the_whole_globe():
    rng = np.random.default_rng(0)
    lon, lat = rng.uniform(-180, 180, 400), rng.uniform(-90, 90, 400)
    sites = at(np.column_stack([lon, lat]), 4326, z=np.sin(np.radians(lat)) ** 2)
    result = sites.spboot.total("z", region=shapely.box(-180, -90, 180, 90), unit="km2")
    sines = np.linspace(-1, 1, 2001)[1::2]
    truth = 510_065_622 * np.average(sines**2, weights=(1 - 0.00669438 * sines**2) ** -2)
    assert holds(result, truth) and result.standard_error < 0.003 * truth
    with pytest.raises(GeobootError, match="Give region="):
        sites.spboot.mean("z", target="region")


def test_stations_in_xarray_are_points_and_each_slice_is_its_own():
    sites = survey()
    values = np.array([sites["z"], sites["w"].where(sites.index > 9)])
    coordinates = {"x": ("station", sites.geometry.x), "y": ("station", sites.geometry.y)}
    cube = xr.DataArray(values, coordinates | {"time": [1, 2]}, ("time", "station"))
    result = cube.spboot.mean(by=strips(2, None), target="region", workers=2)
    expected = sites[10:].spboot.mean("w", by=strips(2), target="region")
    np.testing.assert_allclose(result.estimate.sel(time=2), expected.estimate, atol=0.01)


class TestRasters:
    def test_without_a_region_the_cells_with_data_are_all_there_is(self):
        grid = raster().where(lambda z: z["x"] > 40)
        result = grid.spboot.mean(target="region")
        assert result.confidence_interval == pytest.approx((float(grid.mean()),) * 2)
        assert "give region= to allow for gaps" in repr(result)

    def test_only_zones_with_gaps_have_an_error(self):
        grid, zones = dem_raster(), gpd.GeoSeries(shapely.box([0, 85], 0, [85, 170], 170))
        clouded = grid.where(np.hypot(grid["x"] - 130, grid["y"] - 90) > 20)
        result = clouded.spboot.mean(by=zones, target="region")
        assert result.estimate[0] == pytest.approx(DEM[:, :85].mean())
        assert result.standard_error[0] == 0 < result.standard_error[1]
        assert holds(result, [result.estimate[0], DEM[:, 85:].mean()])
        assert result.n_dropped.tolist() == [0, int(clouded.isnull().sum())]
        labels = (grid["x"] > 85).broadcast_like(grid)
        np.testing.assert_allclose(
            figures(clouded.chunk(60).spboot.mean(by=labels, target="region")), figures(result)
        )

    def test_scattered_gaps_in_noise_have_the_error_of_a_finite_population(self):
        rng = np.random.default_rng(0)
        grid = dem_raster(
            np.where(rng.random(DEM.shape) < 0.4, np.nan, rng.normal(size=DEM.shape))
        )[:60, :60]
        result, n = (
            grid.spboot.mean(region=shapely.box(0, 0, 60, 60), target="region"),
            int(grid.count()),
        )
        assert result.standard_error == pytest.approx(np.sqrt((1 - n / 3600) / n), rel=0.15)

    def test_ground_beyond_the_grid_is_a_gap_too(self):
        grid = dem_raster()
        masked = grid.where(grid["x"] < 150).spboot.total(region=WHOLE)
        cropped = grid[:, :150].spboot.total(region=WHOLE)
        assert cropped.estimate == pytest.approx(masked.estimate, rel=0.006)
        assert cropped.standard_error == pytest.approx(masked.standard_error, rel=0.3)

    def test_a_covariate_on_another_grid_fills_the_gaps(self):
        grid = dem_raster()
        clouded = grid.where(np.hypot(grid["x"] - 130, grid["y"] - 90) > 25)
        options = {"region": WHOLE, "target": "region"}
        result = clouded.spboot.mean(covariates=grid.coarsen(x=2, y=2).mean(), **options)
        assert holds(result, DEM.mean())
        assert result.standard_error < 0.2 * clouded.spboot.mean(**options).standard_error

    def test_covariates_are_read_beyond_the_grid_and_must_cover_the_gaps(self):
        grid, options = dem_raster(), {"region": WHOLE, "target": "region"}
        coarse = grid.coarsen(x=2, y=2).mean()
        result = grid[:, :150].spboot.mean(covariates=coarse, **options)
        assert result.estimate == pytest.approx(DEM.mean(), rel=0.003)
        with pytest.warns(GeobootWarning, match="no value on 100% of the gaps"):
            clouded = grid.where(grid["x"] < 165)
            clouded.spboot.mean(covariates=clouded + np.sin(grid), **options)

    def test_a_gap_in_a_series_is_allowed_for_within_labelled_zones(self):
        values = field(np.arange(200.0)[:, None], 20)
        series = xr.DataArray(np.where(np.arange(200) // 10 == 3, np.nan, values), dims="x")
        result = series.spboot.mean(by=np.arange(200) // 100, target="region")
        assert holds(result, [values[:100].mean(), result.estimate[1]])
        assert result.standard_error[0] > 0 == result.standard_error[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda on: on.mean("z", target="area"), "'process', 'region'"),
        (lambda on: on.mean("z", weights="z", **HERE), "takes no weights"),
        (lambda on: on.mean("z", covariates=raster()), "needs target='region'"),
        (lambda on: on.estimate(lambda rows: rows["z"].mean(), "z", **HERE), "SmoothFunction"),
        (lambda on: on.estimate(geoboot.gls_mean, "z", **HERE), "property of the process"),
        (lambda on: on.mean("z", by=strips(2).translate(1e5), target="region"), "CRS mismatch"),
        (lambda on: on.mean("z", region=strips(40)[0], target="region"), "at least 10"),
        *((lambda on, m=m: on.mean("z", method=m, **HERE), "method='auto'") for m in METHODS[1:]),
    ],
)
def test_what_cannot_be_done_is_refused(call, message):
    with pytest.raises(GeobootError, match=message):
        call(survey().spboot)
