"""Count the saved cells of the five papers' studies that agree with print. Nothing is simulated.

A cell differs if it is over three Monte Carlo errors from print. Otherwise it agrees, but only if
the test could have told: three errors must be at most half the printed value, or for a bias half
the estimate that it implies. The rest are undecided.
"""

import numpy as np
import pandas as pd
from _study import parser, saved

PAPERS = ("lahiri_zhu", "nordman_lahiri", "shao", "van_hala", "iranpanah")
VERDICTS = ["agree", "differ", "undecided"]


def cells() -> pd.DataFrame:
    """Every cell that the papers print, with its verdict."""
    table = pd.concat({paper: saved(paper) for paper in PAPERS}, names=["paper", None]).reset_index(
        "paper"
    )
    table = table.dropna(subset=["printed", "mc_error"])
    # Iranpanah's biases are shares of the truth, but for those of the coal ash.
    relative = table["cell"].str.endswith("bias") & (table["table"] != "10")
    size = (table["printed"] + relative).abs()
    band = 3 * table["mc_error"]
    tests = [(table["ours"] - table["printed"]).abs() > band, band > size / 2]
    return table.assign(verdict=np.select(tests, ["differ", "undecided"], "agree"))


def counts() -> pd.DataFrame:
    """The count of each verdict, by paper, table, and whether the design is fully specified."""
    table = cells()
    keys = [table[name].to_numpy() for name in ("paper", "table", "fully_specified")]
    return pd.crosstab(keys, table["verdict"].to_numpy())[VERDICTS]


def main() -> None:
    parser(__doc__, runs=0).parse_args()
    table = counts().rename_axis(index=["paper", "table", "fully specified"], columns=None)
    print(table.to_string(), table.groupby("fully specified").sum().to_string(), sep="\n\n")


if __name__ == "__main__":
    main()
