"""``BlockBootstrap``, ``blocks`` and ``resample`` as users call them."""

import re
from ast import literal_eval
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import geoboot
from geoboot import BlockBootstrap, GeobootError, GeobootWarning
from tests.catalogue import messages, strict

pytestmark = strict

REGION = shapely.box(0, 0, 20, 17) - shapely.Point(14, 5).buffer(2) - shapely.box(0, 13, 5, 17)


def survey(n=500):
    generator = np.random.default_rng(0)
    xy = generator.uniform(0, 20, (3 * n, 2))
    x, y = xy[shapely.contains_xy(REGION, xy)][:n].T
    a, noise = generator.normal(size=(2, n))
    z = 0.5 * np.sin(2 * x) * np.cos(2 * y) + a + noise
    return gpd.GeoDataFrame({"z": z, "a": a, "kind": "soil"}, geometry=shapely.points(x, y))


def raster(shape=(40, 50)):
    values = np.random.default_rng(1).normal(size=shape)
    coords = {"y": 100.0 - 10 * np.arange(shape[0]), "x": 10.0 * np.arange(shape[1])}
    return xr.DataArray(values, coords, name="z")


def named_size(text, before):
    return literal_eval(re.search(before + r"(\(.*?\)|'.*?'|\d+(\.\d+)?)", str(text))[1])


@pytest.mark.parametrize("data", [survey(), raster().to_dataset()], ids=["points", "grid"])
@pytest.mark.parametrize(
    ("size", "options"),
    [
        ("auto", {}),
        ("plugin", {"overlap": False}),
        ("empirical", {"taper": True}),
        ("volatility", {}),
    ],
)
def test_the_returned_method_repeats_the_analysis(data, size, options):
    first = data.spboot.mean("z", method=BlockBootstrap(size, **options), n_resamples=50, rng=0)
    again = data.spboot.mean("z", method=first.method, n_resamples=50, rng=0)
    assert not isinstance(first.method.size, str)
    assert again.method == first.method
    np.testing.assert_array_equal(again.bootstrap_distribution, first.bootstrap_distribution)


def test_the_empirical_rule_grows_with_the_dependence_and_scales_with_the_units():
    def size(reach, factor=1.0):
        field = geoboot.simulate(
            (96, 96), geoboot.Covariance("spherical", partial_sill=1, range=reach), rng=0
        )
        coords = {name: factor * np.arange(96) for name in "yx"}
        result = xr.DataArray(field, coords).spboot.mean(
            method=BlockBootstrap("empirical"), n_resamples=40
        )
        return result.method.size

    assert size(1) < size(6) == pytest.approx(size(6, 0.3048) / 0.3048)


@pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")
@pytest.mark.parametrize("data", [survey(), raster().to_dataset()], ids=["points", "grid"])
def test_sizes_named_in_messages_work(data):
    def analyse(size):
        region = REGION if isinstance(data, gpd.GeoDataFrame) else None
        return data.spboot.mean("z", method=BlockBootstrap(size), region=region, n_resamples=40)

    with pytest.raises(GeobootError, match="largest size that fits") as error:
        analyse(1000)
    with pytest.warns(GeobootWarning, match="too few blocks") as caught:
        largest = analyse(named_size(error.value, "fits is ")).method.size
    with pytest.raises(GeobootError):
        analyse("41 cells" if isinstance(largest, str) else 1.05 * largest)
    result = analyse(named_size(caught[0].message, "use size="))
    assert set(result.diagnostics["code"]) <= {"low_coverage"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 2, "anchor": "sites"}, "Proposition 1"),
        ({"size": 3.9, "boundary": "cube"}, "too small"),
    ],
)
def test_doubtful_variants_warn(options, message):
    with pytest.warns(GeobootWarning, match=message):
        survey().spboot.mean("z", method=BlockBootstrap(**options), region=REGION)


def test_variation_along_the_edge_warns():
    soil, floodplain = geoboot.datasets.meuse()
    with pytest.warns(GeobootWarning, match="near the region's edge"):
        soil.spboot.mean("zinc", method=BlockBootstrap(300), region=floodplain)
    grid = raster((160, 160))
    grid[0] *= 50
    with pytest.warns(GeobootWarning, match="near the region's edge"):
        grid.spboot.mean(method=BlockBootstrap("8 cells"))


def test_blocks_that_miss_most_of_the_region_warn():
    region = shapely.box(0, 0, 8, 8) | shapely.union_all(
        [shapely.box(0, y, 40, y + 1.5) for y in (0, 3, 6)]
    )
    with pytest.warns(GeobootWarning, match="fit in only 31%"):
        survey().spboot.mean("z", method=BlockBootstrap(2), region=region)


@pytest.mark.parametrize(("inset", "message"), [(0.2, "region's edge"), (5.0, "crowd into")])
def test_sites_in_a_few_clusters_warn(inset, message):
    data, centres = (
        survey(300),
        np.array([[inset, inset], [20 - inset, inset], [inset, 20 - inset]]),
    )
    data.geometry = shapely.points(np.tile(centres, (100, 1)) + data.get_coordinates().values / 200)
    with pytest.warns(GeobootWarning) as caught:
        data.spboot.mean("z", method=BlockBootstrap(3), region=shapely.box(0, 0, 20, 20), rng=0)
    assert message in str(caught[0].message)


@pytest.mark.parametrize(
    "options",
    [
        {"taper": 0.7},
        {"taper": "yes"},
        {"step": "auto"},
        {"step": 1, "overlap": False},
        {"overlap": False, "anchor": "sites"},
        {"boundary": "round"},
        {"size": -1},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(GeobootError, match=next(iter(options))):
        BlockBootstrap(**options)


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (BlockBootstrap(2, taper=True), "taper="),
        (BlockBootstrap(2, interval="studentized"), "studentized"),
        (BlockBootstrap(2, gaps="complete"), "needs a grid"),
        (BlockBootstrap(1e-4), "tiles"),
        (BlockBootstrap(2, step=1e-5), "larger step"),
    ],
)
def test_impossible_requests_are_refused(method, message):
    with pytest.raises(GeobootError, match=message):
        survey().spboot.estimate(lambda rows: rows["z"].mean(), method=method)


def test_regions_that_blocks_cannot_serve_are_refused():
    data, along = survey(300), np.linspace(0, 1000, 300)
    rim = data.set_geometry(shapely.points(np.cos(along), np.sin(along)))
    with pytest.raises(GeobootError, match="No site lies"):
        rim.spboot.mean("z", method=BlockBootstrap(0.2))
    sliver = data.set_geometry(shapely.points(along, along + data["a"] / 100))
    with pytest.raises(GeobootError, match="too thin"):
        sliver.spboot.mean("z", method="block")
    with pytest.raises(GeobootError, match="fewer resamples"):
        data.spboot.mean("z", method=BlockBootstrap(0.3), n_resamples=10**7)


def test_blocks_in_a_strip_grow_along_it():
    model = geoboot.Covariance("spherical", partial_sill=1, range=12)
    strip = xr.DataArray(geoboot.simulate((3, 1500), model, rng=0), dims=("y", "x"))
    along, across = strip.spboot.mean(method="block", n_resamples=40).method.size
    assert across <= 3 and along > 12


@pytest.mark.parametrize("interval", ["basic", "percentile", "normal", "studentized"])
@pytest.mark.parametrize(
    "call",
    [
        lambda data, **options: data.spboot.var("z", **options),
        lambda data, **options: data.spboot.quantile("z", [0.3, 0.6], **options),
        lambda data, **options: data.spboot.corr("z", "a", kind="spearman", **options),
        lambda data, **options: data.spboot.regress("z ~ a", loss="huber", **options),
    ],
)
def test_every_interval_is_near_the_normal_one(call, interval):
    table = call(
        survey(), method=BlockBootstrap(2, interval=interval), n_resamples=150, rng=0
    ).to_frame()
    assert np.all((table["low"] < table["estimate"]) & (table["estimate"] < table["high"]))
    np.testing.assert_allclose(
        table["high"] - table["low"], 3.92 * table["standard_error"], rtol=0.3
    )


def test_row_order_offsets_and_workers_change_nothing():
    data, options = survey(), {"method": "block", "region": REGION, "rng": 3, "n_resamples": 2500}
    plain = data.spboot.regress("z ~ a", **options)
    changed = data.sample(frac=1, random_state=0).eval("z = z + 1e9")
    np.testing.assert_allclose(
        changed.spboot.regress("z ~ a", workers=2, **options).standard_error,
        plain.standard_error,
        rtol=1e-5,
    )


def test_resampled_tables_are_those_of_the_statistics():
    data, method = survey().set_axis([f"site {i}" for i in range(500)]), BlockBootstrap(3)
    data.loc["site 7", "a"] = np.nan
    before = data.copy()
    tables = list(data.spboot.resample(method, 40, 0, region=REGION))
    result = data.spboot.estimate(
        lambda rows: rows["z"].median(), ["z"], method=method, region=REGION, n_resamples=40, rng=0
    )
    np.testing.assert_array_equal(
        [each["z"].median() for each in tables], result.bootstrap_distribution
    )
    for table in tables[:3]:
        assert table.distance(REGION).max() < 1e-5
        assert not table.geometry.duplicated().any()
        pd.testing.assert_frame_equal(
            table.drop(columns="geometry"), data.loc[table.index].drop(columns="geometry")
        )
    pd.testing.assert_frame_equal(data, before)


def test_resampled_polygons_in_degrees_keep_their_shape():
    data = survey()
    data.geometry = data.scale(0.01, 0.01, origin=(0, 0)).translate(170, 50).buffer(1e-4)
    table = next(data.set_crs(4326).spboot.resample("block", 1, 0))
    assert table.crs == "EPSG:4326"
    np.testing.assert_allclose(shapely.area(table.geometry.values), data.area.iloc[0], rtol=1e-4)
    np.testing.assert_allclose(table.total_bounds, data.total_bounds, atol=0.02)


def test_resampled_grids_are_made_of_whole_blocks():
    grid = raster().copy(data=np.arange(2000).reshape(40, 50))
    for each in grid.spboot.resample(BlockBootstrap("10 cells"), 2, 0):
        xr.testing.assert_identical(each.coords.to_dataset(), grid.coords.to_dataset())
        tiles = each.values.reshape(4, 10, 5, 10).transpose(0, 2, 1, 3)
        assert np.all(tiles - tiles[..., :1, :1] == grid.values[:10, :10])
        assert not each.equals(grid)


@pytest.mark.parametrize("gaps", ["ignore", "complete"])
def test_resampled_datasets_keep_variables_together(gaps):
    grid = raster()
    grid[:12, :15] = grid[30, 7] = grid[:, -2:] = np.nan
    data = xr.Dataset({"z": grid, "twice": 2 * grid.T, "note": ("x", np.arange(50))})
    each = next(data.spboot.resample(BlockBootstrap(50, gaps=gaps), 1, 0))
    xr.testing.assert_allclose(each["twice"], 2 * each["z"])
    assert each["z"][:12, :15].isnull().all() and each["note"].equals(data["note"])
    assert each["z"].count() > 0.99 * grid.count()
    assert gaps == "ignore" or each["z"].isnull().equals(grid.isnull())


def test_series_are_resampled_with_or_without_regular_dates():
    generator = np.random.default_rng(2)
    dates = pd.date_range("2000-01-01", periods=300).delete([40, 41, 200])
    series = xr.DataArray(generator.normal(size=297), {"time": dates})
    each = next(series.spboot.resample(BlockBootstrap("10 days"), 1, 0))
    assert each.sizes == series.sizes and each.count() > 280
    assert np.isin(each.dropna("time"), series).all()
    uneven = series.assign_coords(time=np.sort(generator.uniform(0, 300, 297)))
    each = next(uneven.spboot.resample(BlockBootstrap(10), 1, 0))
    np.testing.assert_array_equal(each, uneven.sel(time=each["time"]))


@pytest.mark.parametrize(
    "data", [survey(200), raster((12, 15)).to_dataset()], ids=["points", "grid"]
)
def test_methods_that_keep_the_sites_replace_the_values(data):
    each = next(data.spboot.resample(geoboot.WildBootstrap(2), 1, 0, columns="z"))
    assert each["z"].shape == data["z"].shape
    assert not np.any(np.asarray(each["z"]) == np.asarray(data["z"]))


def test_resample_refuses_at_once():
    with pytest.raises(GeobootError, match="no resampled data"):
        survey().spboot.resample("auto")
    with pytest.raises(GeobootError, match="largest size"):
        survey().spboot.resample(BlockBootstrap(100))


def test_tiles_of_points_and_of_grids():
    soil, floodplain = geoboot.datasets.meuse()
    tiles = soil.spboot.blocks("400 m", region=floodplain)
    assert list(tiles) == ["geometry", "complete", "n"] and tiles.crs == soil.crs
    assert tiles.area.sum() == pytest.approx(floodplain.area)
    np.testing.assert_array_equal(tiles["complete"], np.isclose(tiles.area, 400**2))
    assert tiles["n"].sum() == len(soil)

    tiles = raster().spboot.blocks("15 cells")
    assert tiles.total_bounds.tolist() == pytest.approx([-5, -295, 495, 105])
    np.testing.assert_allclose(tiles.area, 100 * tiles["n"])
    assert tiles["complete"].sum() == 6
    with pytest.raises(GeobootError, match="depends on a statistic"):
        raster().spboot.blocks("auto")


@pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")
def test_rainfall_within_the_us_outline(shared_data):
    rain = pd.read_csv(shared_data / "north_american_rainfall.csv")
    rain = gpd.GeoDataFrame(rain, geometry=gpd.points_from_xy(rain.lon, rain.lat), crs=4326)
    states = gpd.read_file(shared_data / "us_states.gpkg")
    inside = rain[rain.within(states.to_crs(4326).union_all())]
    result = rain.spboot.mean("precip", region=states, method=BlockBootstrap("500 km"), rng=0)
    assert result.estimate == pytest.approx(inside["precip"].mean())
    assert result.standard_error > 3 * inside["precip"].sem()
    assert rain.spboot.blocks("500 km", region=states)["n"].sum() == len(inside)


@pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")
def test_luxembourg_within_its_border(shared_data):
    dem = pytest.importorskip("rioxarray").open_rasterio(shared_data / "luxembourg_elevation.tif")
    border = gpd.read_file(shared_data / "luxembourg_cantons.gpkg")
    result = dem.spboot.mean(region=border, method=BlockBootstrap("8 km"), rng=0)
    assert result.standard_error == pytest.approx(result.bootstrap_distribution.std(), rel=0.08)
    assert dem.spboot.blocks("8 km", region=border)["n"].sum() == result.n
    each = next(dem.spboot.resample(result.method, 1, 0, region=border))
    assert each.shape == dem.shape and each.rio.crs == dem.rio.crs and each.min() > 0


def test_a_raster_of_cell_sums_gives_the_same_answer(summed):
    grid = raster((128, 160))
    grid[40:44, 80:83] = np.nan
    method = BlockBootstrap("8 cells", step="4 cells")
    whole = grid.spboot.mean(method=method, rng=0)
    coarse = summed(lambda: grid.spboot.mean(method=method, rng=0), above=1000, into=2000)
    assert coarse.standard_error == pytest.approx(whole.standard_error, rel=1e-9)
    np.testing.assert_allclose(coarse.bootstrap_distribution, whole.bootstrap_distribution)


@pytest.mark.parametrize("method", [BlockBootstrap(300), geoboot.Subsampling(300, shape="square")])
def test_a_function_is_warned_of_the_edge_only_if_it_varies_there(method):
    soil, floodplain = geoboot.datasets.meuse()
    soil["noise"] = np.random.default_rng(0).normal(size=len(soil))
    options = {"method": method, "region": floodplain, "n_resamples": 99, "rng": 0}
    columns = ["zinc", "noise"]
    for name in columns:
        call = partial(soil.spboot.estimate, lambda rows, name=name: rows[name].mean(), columns)
        assert ("near the region's edge" in " ".join(messages(partial(call, **options))[1])) == (
            name == "zinc"
        )


@pytest.mark.parametrize("method", ["wild", "semiparametric"])
@pytest.mark.parametrize("crs", [28992, 4326])
def test_columns_that_repeat_the_coordinates_are_not_resampled(method, crs):
    soil = geoboot.datasets.meuse()[0][["x", "y", "elev", "geometry"]].to_crs(crs)
    table = messages(lambda: next(soil.spboot.resample(method, rng=0)))[0].loc[soil.index]
    assert table[["x", "y"]].equals(soil[["x", "y"]])
    assert not np.allclose(table["elev"], soil["elev"])
