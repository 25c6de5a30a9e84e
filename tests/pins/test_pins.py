"""Pins of behaviour: what geoboot gave for some fixed calls when the pins were last renewed.

They are no evidence that a number is right. They show that a change moved one. If it was meant
to, renew them with ``python -m tests.pins.test_pins`` and say why in the commit.
"""

import hashlib
import json
import warnings
from pathlib import Path

import numpy as np
import pytest

from tests.methods.calibrated.dense import prior_table
from tests.pins.cases import CASES

PINS = Path(__file__).with_name("pins.json")
#: In standard errors. Fitted covariance models move this much from one BLAS to another.
TOLERANCE = 1e-5


def observe(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = call()
    figures = {
        "estimate": result.estimate,
        "standard_error": result.standard_error,
        "ordinary_standard_error": result.ordinary_standard_error,
        "low": result.confidence_interval.low,
        "high": result.confidence_interval.high,
        "low_80": result.interval(0.8).low,
        "high_80": result.interval(0.8).high,
    }
    return {
        **{name: np.ravel(each).astype(float).tolist() for name, each in figures.items()},
        "n": np.ravel(result.n).tolist(),
        "warnings": [str(each.message) for each in caught if "Geoboot" in each.category.__name__],
    }


@pytest.mark.parametrize("name", CASES)
def test_a_call_behaves_as_pinned(name):
    pinned, found = json.loads(PINS.read_text(encoding="utf-8"))[name], observe(CASES[name])
    assert found.pop("warnings") == pinned.pop("warnings")
    assert found.pop("n") == pinned.pop("n")
    unit = np.where(np.array(pinned["standard_error"]) > 0, pinned["standard_error"], 1e-6)
    for figure, values in pinned.items():
        np.testing.assert_allclose(
            found[figure] / unit, values / unit, 0, TOLERANCE, err_msg=figure
        )


def prior_digest():
    return hashlib.sha256(
        prior_table().to_csv(float_format="%.6f", lineterminator=";").encode()
    ).hexdigest()


def test_the_defaults_fitted_table_is_the_one_whose_coverage_was_measured():
    """A new table needs a new run of examples/studies/coverage.py before it is pinned."""
    assert prior_digest() == json.loads(PINS.read_text(encoding="utf-8"))["prior.csv"]


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(observe(call))}" for name, call in CASES.items()]
    lines.append(f'"prior.csv": "{prior_digest()}"')
    PINS.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
