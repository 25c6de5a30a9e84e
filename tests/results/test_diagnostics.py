"""Warnings have codes, which the manual lists, and a table says where each applies."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import geoboot
from geoboot.core.diagnostics import CODES
from tests.catalogue import mean, quiet, raster, survey
from tests.pins.cases import CASES

pytestmark = quiet
ROOT = Path(__file__).parents[2]


def test_the_manual_lists_every_code_and_the_source_uses_each():
    manual = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `(\w+)` \|", manual, re.MULTILINE)) == CODES
    source = "".join(each.read_text(encoding="utf-8") for each in ROOT.glob("geoboot/**/*.py"))
    assert [code for code in CODES if source.count(f'"{code}"') < 2] == []


def test_no_warning_gives_an_empty_table_with_the_same_columns():
    table = mean(survey()).diagnostics
    assert table.empty and list(table) == ["code", "message", "zone", "slice", "column"]


@pytest.mark.parametrize(
    ("case", "codes"),
    [
        ("ratio near zero", ["denominator_near_zero"]),
        ("share of none", ["share_at_bound"]),
        ("constant", ["no_variation"]),
        ("quantiles", ["long_range_dependence", "extreme_quantile"]),
        ("block mean", ["long_range_dependence", "edge_variation", "low_coverage"]),
        ("likelihood mean", ["long_range_dependence", "boundary_differs", "low_coverage"]),
        ("semi-parametric mean", ["long_range_dependence"]),
    ],
)
def test_the_table_and_the_issued_warnings_agree(case, codes):
    with pytest.warns(geoboot.GeobootWarning) as caught:
        result = CASES[case]()
    assert list(result.diagnostics["code"]) == [each.message.code for each in caught] == codes
    assert tuple(result.diagnostics["message"]) == result.warnings
    assert pickle.loads(pickle.dumps(result)).diagnostics.equals(result.diagnostics)
    assert pickle.loads(pickle.dumps(caught[0].message)).code == codes[0]


@pytest.mark.parametrize("workers", [1, 2])
def test_each_zone_slice_and_column_has_its_own_row(workers):
    years = pd.Index([2001, 2002], name="year")
    cube = xr.concat([raster(), raster() * 0 + 2], years)
    data = xr.Dataset({"a": cube, "b": xr.concat([raster(seed=1)] * 2, years)})
    zones = xr.where(data.x < 170, "wide", xr.where(data.y < 30, "tiny", "wide")).transpose()
    result = data.spboot.mean(by=zones, workers=workers)
    table = result.diagnostics.query("code != 'long_range_dependence'").drop(columns="message")
    assert table.values.tolist() == [
        ["no_result", "tiny", 2001, None],
        ["no_result", "tiny", 2002, "a"],
        ["no_result", "tiny", 2002, "b"],
        ["no_variation", "wide", 2002, "a"],
    ]


def test_a_slice_along_two_dimensions_is_a_tuple():
    cube = raster().expand_dims(run=["p", "q"], year=[1, 2]).copy()
    cube.loc["q", 1] = np.nan
    assert mean(cube).diagnostics[["code", "slice"]].values.tolist() == [["no_result", ("q", 1)]]


def test_kriging_keeps_the_warning_about_far_targets():
    result = survey().spboot.krige("z", (0, 0), n_resamples=0)
    assert result.diagnostics["code"][0] == "targets_far_away"
