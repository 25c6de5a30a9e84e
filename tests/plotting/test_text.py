"""Users' text is drawn as it is written."""

import geopandas as gpd
import pytest
import shapely
from matplotlib.figure import Figure

from tests.catalogue import mean, quiet, raster, survey

pytestmark = quiet

NAME = "_cost_$_per_$"
SITES = survey().rename(columns={"z": NAME}).assign(key=[NAME, "$^$"] * 60)
GRID = raster().rename(NAME)
ZONES = gpd.GeoSeries([shapely.box(0, 0, 90, 140), shapely.box(90, 0, 180, 140)], [NAME, "$^$"])
PLOTS = {
    "coefficients": lambda ax: SITES.spboot.regress(f"w ~ `{NAME}` + key").plot(ax=ax),
    "distribution": lambda ax: mean(SITES, NAME, method="block").plot("distribution", ax=ax),
    "profile": lambda ax: mean(SITES, NAME, method="likelihood").plot("profile", ax=ax),
    "zones": lambda ax: mean(SITES, NAME, by="key").plot("coefficients", ax=ax),
    "map": lambda ax: mean(GRID, by=ZONES).plot("map", ax=ax),
    "series": lambda ax: mean(GRID.expand_dims({"$_$": [1, 2]}), by=ZONES).plot(ax=ax),
    "sizes": lambda ax: SITES.spboot.block_size(NAME).plot(ax=ax),
}


@pytest.mark.parametrize("kind", PLOTS)
def test_dollars_are_not_mathematics(kind):
    figure = Figure()
    PLOTS[kind](figure.subplots())
    figure.draw_without_rendering()
    texts = [each.get_text() for each in figure.findobj(lambda each: hasattr(each, "get_text"))]
    assert any(NAME in each.replace("\\$", "$") for each in texts)


def test_a_leading_underscore_does_not_hide_a_zone():
    legend = PLOTS["series"](Figure().subplots()).get_legend()
    assert [each.get_text().replace("\\$", "$") for each in legend.get_texts()] == list(ZONES.index)
