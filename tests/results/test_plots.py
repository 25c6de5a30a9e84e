"""What is drawn must be the result's own numbers."""

import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from matplotlib.figure import Figure

import geoboot

pytestmark = pytest.mark.filterwarnings("ignore::geoboot.GeobootWarning")

SOIL, FLOODPLAIN = geoboot.datasets.meuse()
FORMULA = "np.log(zinc) ~ dist + elev"
BLOCKS = geoboot.BlockBootstrap(400)
CUBE = xr.DataArray(
    np.random.default_rng(0).normal(size=(10, 4, 5)),
    {"time": pd.date_range("2000", periods=10), "y": np.arange(4.0), "x": np.arange(5.0)},
    name="rain",
)


@pytest.fixture
def ax():
    return Figure().subplots()


def spans(collection):
    return [segment[:, 0] for segment in collection.get_segments()]


def test_coefficients_stand_beside_their_ordinary_intervals(ax):
    result = SOIL.spboot.regress(FORMULA)
    assert result.plot(ax=ax) is ax
    assert [label.get_text() for label in ax.get_yticklabels()] == ["dist", "elev"]
    ours, ordinary = map(spans, ax.collections)
    np.testing.assert_allclose(ours, result.to_frame()[["low", "high"]][1:])
    widths = np.diff(ordinary)[:, 0]
    np.testing.assert_allclose(widths, 3.92 * result.ordinary_standard_error[1:], rtol=1e-4)


def test_the_distribution_holds_every_resample_and_the_interval(ax):
    result = SOIL.spboot.regress(FORMULA, method=BLOCKS, n_resamples=99, rng=0)
    result.plot(parameter="elev", ax=ax)
    *bars, band = ax.patches
    assert sum(bar.get_height() for bar in bars) == 99
    edges = (band.get_transform() - ax.transData).transform(band.get_path().vertices)[:, 0]
    limits = result.to_frame().loc["elev", ["low", "high"]]
    np.testing.assert_allclose([edges.min(), edges.max()], limits)


def test_a_zonal_map_shows_empty_zones_too(ax):
    boxes = shapely.box(178e3, [329e3, 331e3, 340e3], 182e3, [331e3, 334e3, 341e3])
    result = SOIL.spboot.mean("zinc", by=gpd.GeoDataFrame(geometry=boxes, crs=SOIL.crs))
    result.plot(column="high", ax=ax)
    empty, coloured = ax.collections
    assert len(empty.get_paths()) == 1
    np.testing.assert_allclose(coloured.get_array(), result.confidence_interval.high[:2])


def test_a_series_has_a_band_and_a_kept_grid_is_a_map(ax):
    result = CUBE.spboot.mean()
    result.plot(ax=ax)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), result.estimate)
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert set(band) == set(np.ravel(result.confidence_interval))

    result = CUBE.transpose("x", "y", "time").spboot.mean(dim="time")
    mesh = result.plot(ax=Figure().subplots()).collections[0]
    np.testing.assert_allclose(mesh.get_array(), CUBE.mean("time"))


def test_bands_with_names_and_labels_with_dollars_are_drawn(ax):
    bands = CUBE[:2].rename(time="band").assign_coords(band=["red", r"$\cost$"])
    bands.spboot.mean().plot(ax=ax).figure.draw_without_rendering()
    assert ax.get_xticklabels()[0].get_text() == "red"


def test_the_region_is_the_results_own(ax):
    result = SOIL.spboot.regress(FORMULA, method="subsample")
    drawn = shapely.Polygon(result.plot("region", ax=ax).patches[0].get_xy())
    assert drawn.equals(result.confidence_region("dist", "elev"))


def test_a_method_brings_its_own_plots(ax):
    SOIL.spboot.mean("elev", method=geoboot.EmpiricalLikelihood(400)).plot(ax=ax)
    assert "likelihood" in ax.get_ylabel()
    result = SOIL.spboot.mean("elev", method="semiparametric", n_resamples=9, rng=0)
    assert result.plot("residuals", ax=Figure().subplots()).has_data()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "pie"}, "not known"),
        ({"kind": "distribution"}, "can be drawn with kind='coefficients' or kind='region'"),
        ({"parameter": "elv"}, "Did you mean 'elev'"),
        ({"kind": "region", "parameter": "elev"}, "shows 2 parameter"),
    ],
)
def test_a_plot_that_cannot_be_drawn_is_explained(options, message):
    with pytest.raises(geoboot.GeobootError, match=message):
        SOIL.spboot.regress(FORMULA).plot(**options)


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        SOIL.spboot.mean("zinc").plot()


def test_blocks_are_counted_and_the_sites_lie_on_them(ax):
    degrees, region = SOIL.to_crs(4326), gpd.GeoSeries([FLOODPLAIN], crs=SOIL.crs)
    assert degrees.spboot.plot_blocks("400 m", region=region, ax=ax) is ax
    complete = degrees.spboot.blocks("400 m", region=region)["complete"]
    names = [text.get_text() for text in ax.get_legend().get_texts()]
    assert names == [f"complete ({complete.sum()})", f"clipped ({(~complete).sum()})", "sites"]
    sites = np.sort(ax.collections[-1].get_offsets(), axis=0)
    np.testing.assert_allclose(sites, np.sort(degrees.get_coordinates(), axis=0), atol=1e-6)


def test_a_resample_is_drawn_on_the_colour_scale_of_the_data(ax):
    SOIL.spboot.plot_resample("zinc", BLOCKS, region=FLOODPLAIN, rng=0, ax=ax)
    drawn = next(SOIL.spboot.resample(BLOCKS, 1, rng=0, region=FLOODPLAIN))
    np.testing.assert_array_equal(ax.collections[0].get_array(), drawn["zinc"])
    assert ax.collections[0].get_clim() == (SOIL["zinc"].min(), SOIL["zinc"].max())

    grid = CUBE[0].spboot.plot_resample(geoboot.BlockBootstrap(2), ax=Figure().subplots())
    assert np.isin(grid.collections[0].get_array(), CUBE[0]).all()
