import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from geoboot.core.errors import GeobootError
from geoboot.ingest.formula import Formula

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "zinc": RNG.uniform(1, 9, 40),
        "dist": np.linspace(0, 1, 40),
        "elev": RNG.integers(200, 300, 40).astype("int16"),
        "soil": np.tile([1, 2, 3, 2], 10),
        "use": np.tile(["wood", "crop"], 20),
        "same": "a",
        "day": pd.date_range("2000", periods=40),
    },
    index=[7] * 40,
)


def design(text, table=TABLE, **options):
    return Formula(text, table.columns, **options).design(table)


@pytest.mark.parametrize(
    "text",
    [
        "zinc ~ dist + elev",
        "zinc ~ 1",
        "zinc ~ dist - 1",
        "np.log(zinc) ~ np.sqrt(dist) + C(soil)",
        "zinc ~ use * dist",
        "zinc ~ 0 + C(soil)",
        "zinc ~ C(soil, Treatment(reference=2)) + center(dist)",
    ],
)
def test_the_design_is_that_of_statsmodels(text):
    model, found = smf.ols(text, TABLE.reset_index()), design(text)
    assert sorted(found.labels) == sorted(model.exog_names)
    order = [model.exog_names.index(label) for label in found.labels]
    np.testing.assert_allclose(found.values, np.column_stack([model.endog, model.exog[:, order]]))
    np.testing.assert_allclose(found.apply(TABLE[4:6]), found.values[4:6])


@pytest.mark.parametrize("name", ["dist.m", "zinc ppm", "µg", "höhe", "जस्ता", "yield", "C", "np"])
@pytest.mark.parametrize("written", ["{}", "`{}`", "Q('{}')"])
def test_any_column_name_works_however_it_is_written(name, written):
    table = TABLE.assign(**{name: TABLE["elev"] * 2.0})
    text = "zinc ~ {0} + np.log({0}) + C(soil)".format(written.format(name))
    formula = Formula(text, table.columns)
    assert (formula.columns, formula.categorical) == (("zinc", name, "soil"), ("soil",))
    found = formula.design(table)
    assert found.labels[:3] == ("Intercept", name, f"np.log({name})")
    np.testing.assert_allclose(found.values[:, 3], np.log(table[name]))


def test_names_with_operators_need_quoting_and_text_is_left_alone():
    table = TABLE.assign(**{"Pb (mg/kg)": 1.0, "wood": 2.0})
    formula = Formula("I(use == 'wood') ~ `Pb (mg/kg)`", table.columns)
    assert formula.columns == ("use", "Pb (mg/kg)")
    np.testing.assert_array_equal(formula.design(table).values[:, 0], table["use"] == "wood")


def test_column_types_do_not_change_the_design():
    text = "I(zinc > 5) ~ I(elev**2) + C(soil) + use"
    other = TABLE.convert_dtypes().assign(
        soil=TABLE["soil"].astype(float), use=pd.Categorical(TABLE["use"], ["bog", "crop", "wood"])
    )
    assert design(text, other).labels == design(text).labels
    np.testing.assert_array_equal(design(text, other).values, design(text).values)
    np.testing.assert_array_equal(design(text).values[:, 2], TABLE["elev"].astype(float) ** 2)


@pytest.mark.parametrize(
    ("term", "rowwise"),
    [
        ("dist", True),
        ("np.exp(dist):C(soil)", True),
        ("center(dist)", False),
        ("poly(dist, 2)", False),
        ("I(dist - dist.mean())", False),
        ("np.cumsum(dist)", False),
    ],
)
def test_rowwise(term, rowwise):
    assert design(f"zinc ~ {term}").rowwise() is rowwise


def test_booleans_add_as_numbers_and_combine_as_logic():
    table = pd.DataFrame({"a": [True, True, False], "b": [True, False, False]})
    for term, expected in {"a + b": [2, 1, 0], "a & ~b": [0, 1, 0], "~a": [0, 0, 1]}.items():
        assert design(f"~ I({term})", table, one_sided=True).values[:, 1].tolist() == expected


def test_one_sided_formulas_and_context():
    found = design("~ f(dist * k)", context={"f": np.exp, "k": 2}, one_sided=True)
    np.testing.assert_allclose(found.values, np.exp(np.outer(TABLE["dist"], [0, 2])))
    assert design("dist", one_sided=True).labels == ("Intercept", "dist")


def test_a_new_category_is_not_encoded_as_the_baseline():
    with pytest.raises(GeobootError, match="categories outside"):
        design("zinc ~ C(soil)", TABLE[:2]).apply(TABLE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("zink ~ dist", "Did you mean 'zinc'"),
        ("zinc ~ np.log(`dits`)", "Did you mean 'dist'"),
        ("zinc ~ dist.m", "'dist.m', which is not a column"),
        ("zinc ~ range", "'range', which is not a column"),
        ("zinc ~ np.log(dist)", "'np.log(dist)' is not finite in 1 of 40"),
        ("np.sqrt(dist - 0.5) ~ zinc", "'np.sqrt(dist - 0.5)' is not finite in 20 of 40"),
        ("zinc ~ C(soil.where(soil > 1))", "null values"),
        ("use ~ dist", "one column of numbers"),
        ("zinc + elev ~ dist", "one column of numbers"),
        ("zinc ~ same", "'same' has one category"),
        ("zinc ~ day", "holds dates"),
        ("zinc ~ dist | soil", "several parts"),
        ("zinc ~ .", "Name each term"),
        ("zinc", "needs a response"),
        ("zinc ~ 0", "no terms"),
        ("zinc ~ (dist", "cannot be read"),
        ("zinc ~ lg(dist)", "'lg' is not defined"),
        (["zinc"], "not text"),
    ],
)
def test_faults_are_explained(text, message):
    with pytest.raises(GeobootError, match=re.escape(message)):
        design(text)


def test_a_category_for_each_row_is_refused_before_it_is_built():
    table = pd.DataFrame({"y": 0.0, "id": np.arange(30_000)})
    with pytest.raises(GeobootError, match="30,000 categories"):
        design("y ~ C(id)", table)
