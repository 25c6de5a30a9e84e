"""The scripts in examples/ give the right numbers: the known truth, or another program's."""

import re
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyfixest as pf
import pytest
import shapely
from scipy import stats

from tests.catalogue import quiet, run_script

pytestmark = [quiet, pytest.mark.filterwarnings("ignore:FigureCanvasAgg")]

EXAMPLES = Path(__file__).parents[1] / "examples"
CHECKS = {}


def check(function):
    """Registers the check of the script of the same name. It is given the script's variables."""
    CHECKS[function.__name__] = function


def holds(result, truth):
    low, high = result.confidence_interval
    return np.all((np.asarray(low) < truth) & (truth < np.asarray(high)))


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda each: each.stem)
def test_an_example(script, monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    plt.close("all")
    found = SimpleNamespace(**run_script(script, monkeypatch), printed=capsys.readouterr().out)
    assert re.search(r"\d", found.printed)
    assert plt.get_fignums()
    plt.close("all")
    assert bool(list(tmp_path.glob("*.png"))) == ("savefig" in script.read_text(encoding="utf-8"))
    assert "geoboot" in vars(found)  # Here .spboot would work without the import.
    CHECKS[script.stem](found)


def by_nearest_site(soil, column, outline):
    """The mean of a column over an outline, with each spot taking its nearest site's value."""
    cells = shapely.get_parts(shapely.voronoi_polygons(soil.union_all(), extend_to=outline))
    owners = [np.flatnonzero(soil.within(cell))[0] for cell in cells]
    return np.average(soil[column].iloc[owners], weights=shapely.area(cells & outline))


@check
def first_analysis(run):
    assert run.zinc.estimate == pytest.approx(
        by_nearest_site(run.soil, "zinc", run.floodplain), rel=0.1
    )
    slope, level = np.polyfit(np.sqrt(run.soil["dist"]), np.log(run.soil["zinc"]), 1)
    np.testing.assert_allclose(run.fit.estimate, [level, slope])
    assert run.steepness.estimate == pytest.approx(run.slope.mean(), rel=1e-3)
    assert f"ordinary: {run.soil['zinc'].mean() - 1.96 * run.soil['zinc'].sem():.3g}" in run.printed


@check
def flood_plain(run):
    mean = by_nearest_site(run.soil, "tonnes_per_ha", run.floodplain)
    assert holds(run.stock, mean * run.floodplain.area / 1e4) and not holds(run.stock, run.plain)
    nearest = [by_nearest_site(run.soil, "zinc", each) for each in run.reaches]
    assert holds(run.by_reach, nearest) and holds(run.gap, nearest[0] - nearest[2])
    added = run.by_reach.estimate @ run.reaches.area * 0.0026 / 1e4
    assert added == pytest.approx(run.stock.estimate, rel=0.02)
    assert f"holds {run.stock.estimate:.0f} t" in run.printed


@check
def land_cover(run):
    assert holds(run.areas, run.table["truth"].to_numpy())
    assert run.table["pixel count"]["steep"] < run.table["low"]["steep"]
    shares = pd.crosstab(run.checks["stratum"], run.checks["observed"], normalize="index")
    np.testing.assert_allclose(
        run.areas.estimate, run.table["pixel count"].to_numpy() @ shares, rtol=0.003
    )
    ground, mapped = run.ground.to_numpy(), run.mapped.to_numpy()
    table = run.accuracy.tidy()
    for label, truth in {
        "accuracy": np.mean(ground == mapped),
        "precision[3]": np.mean(ground[mapped == 3] == 3),
        "recall[3]": np.mean(mapped[ground == 3] == 3),
    }.items():
        assert table["low"][label] <= truth <= table["high"][label]
    assert table["estimate"]["precision[3]"] > 0.9 > 0.6 > table["estimate"]["recall[3]"]


@check
def warming_map(run):
    values = run.temperature.to_numpy().astype(float)
    slopes = 10 * np.polyfit(np.arange(60), values.reshape(60, -1), 1)[0].reshape(values.shape[1:])
    np.testing.assert_allclose(run.cells.estimate, slopes, atol=1e-6)
    areas = np.cos(np.radians(run.temperature["latitude"]))
    assert run.region.estimate == pytest.approx(
        np.average(slopes.mean(axis=1), weights=areas), rel=1e-3
    )
    passed = np.sum(stats.false_discovery_control(run.cells.pvalue().to_numpy().ravel()) < 0.05)
    assert f"{passed:,} pass" in run.printed and 0 < passed < run.alone.sum()


@check
def state_panel(run):
    theirs = pf.feols(f"{run.model} | NAME + YR", run.table, vcov={"CRV1": "NAME"})
    np.testing.assert_allclose(run.within.estimate, theirs.coef(), rtol=1e-6)
    assert run.within.r_squared == pytest.approx(0.754958, abs=1e-6)  # As linearmodels has it.
    assert (run.within.standard_error > theirs.se()).all()
    assert f"Returns to scale: {theirs.coef().iloc[:3].sum():.2f}" in run.printed
    assert holds(run.returns, 1)


@check
def species_model(run):
    np.testing.assert_allclose(
        run.curve.estimate, run.fit.predict(pd.DataFrame({"km": run.km})), rtol=1e-3
    )
    low, high = run.curve.interval(0.95, simultaneous=True)
    assert (low < run.true_rate(run.km)).all() and (run.true_rate(run.km) < high).all()
    assert holds(run.gain, run.true_rate(0.6) - run.true_rate(0.3))
    expected = run.fit.predict(pd.DataFrame({"km": run.heights.ravel()}))
    np.testing.assert_allclose(run.rates.estimate.to_numpy().ravel(), expected, rtol=1e-3)


@check
def raster_change(run):
    inside = shapely.intersects_xy(run.reserve, *np.meshgrid(run.metres, run.metres))
    assert holds(run.here, (run.after - run.before).to_numpy()[inside].mean())
    assert holds(run.process, 0.02) and not holds(run.process, 0)
    assert run.process.estimate == pytest.approx(np.nanmean(run.change.to_numpy()[inside]))


@check
def own_pipeline(run):
    assert run.calibrated.estimate == run.safe_distance(run.soil)
    assert run.plain.standard_error == pytest.approx(run.drawn.std(ddof=1))
    near = (run.soil["dist.m"] - run.calibrated.estimate).abs() < 60
    assert run.soil["zinc"][near].median() == pytest.approx(300, rel=0.3)
    assert 0.9 < run.plain.expected_coverage <= run.calibrated.expected_coverage


@check
def autocorrelation(run):
    table = run.table
    assert ((table["low"] < table["truth"]) & (table["truth"] < table["high"])).sum() >= 4
    direct = [run.series.to_series().autocorr(lag) for lag in table.index]
    np.testing.assert_allclose(table["estimate"], direct, atol=0.01)


@check
def coal_ash(run):
    assert run.kriged.estimate == pytest.approx(10.590, abs=1e-3)  # As gstat has it.
    np.testing.assert_allclose(run.ours.loc["kriging"], run.TABLE_10.loc["kriging"], rtol=0.15)


@check
def compare_maps(run):
    old, new = (
        np.sqrt(np.mean((run.held_out[each] - run.held_out["log_zinc"]) ** 2))
        for each in ("old", "new")
    )
    assert (run.new.estimate["rmse"], run.gain.estimate["rmse"]) == pytest.approx((new, new - old))


@check
def monthly_cube(run):
    low, high = run.result.confidence_interval
    truth = run.season * np.exp(0.4**2 / 2)
    assert ((low < truth) & (truth < high)).sum() >= 10
    weighted = run.rain.weighted(np.cos(np.radians(run.rain["lat"]))).mean(["lat", "lon"])
    np.testing.assert_allclose(run.result.estimate, weighted, rtol=1e-5)


@check
def station_likelihood(run):
    data, _ = run.soil_samples()
    design = np.column_stack([np.ones(len(data)), data[run.TERMS]])
    assert f"{np.linalg.lstsq(design, data['response'], rcond=None)[0][-1]:.2f} (" in run.printed


@check
def station_regression(run):
    assert holds(run.result, np.array([10, 0, 0.25, 0]))


@check
def zonal_means(run):
    places = np.meshgrid(run.lon, run.lat)
    direct = [
        run.slope.to_numpy()[shapely.contains_xy(each, *places)].mean()
        for each in run.districts.geometry
    ]
    np.testing.assert_allclose(run.result.estimate, direct, rtol=0.01)
