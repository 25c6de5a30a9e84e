"""The outcome of a test of several restrictions."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class HypothesisTest:
    """A test statistic and its p-value.

    Attributes
    ----------
    statistic : float
        On the scale of a chi-square variable.
    df : int
        The number of restrictions tested.
    pvalue : float
        From the method's own calibration, which need not be the chi-square distribution.
    estimate : Series
        The parameters, as a labelled Series; or the values of the constraints.
    method : Method
        The method, with every automatic choice filled in.
    warnings : tuple of str
        Reasons not to trust the test.
    n, n_dropped : int
        The sites used, and those left out.

    Examples
    --------
    >>> import geoboot
    >>> soil, floodplain = geoboot.datasets.meuse()
    >>> soil.spboot.regress("np.log(zinc) ~ dist + C(soil)").joint_test("soil").df
    2
    """

    statistic: float
    df: int
    pvalue: float
    estimate: Any
    method: Any = None
    warnings: tuple[str, ...] = ()
    n: int | None = None
    n_dropped: int = 0
    _null: str = ""

    def __repr__(self) -> str:
        lines = [f"statistic {self.statistic:.4g}, df {self.df}, p-value {self.pvalue:.3g}"]
        if self._null:
            lines.append(f"A small p-value is evidence against the hypothesis that {self._null}.")
        if self.n is not None:
            lines.append(f"sites: {self.n:,} used, {self.n_dropped:,} left out")
        if self.method is not None:
            lines.append(f"method: {self.method!r}")
        return "\n".join(lines + [f"warning: {each}" for each in self.warnings])
