"""What the simulation studies share: their arguments, and their table of results."""

import argparse
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

COLUMNS = "table,cell,printed,ours,mc_error,runs,fully_specified,default_coverage".split(",")  # noqa: SIM905
#: A table of the manual: its heading, then its rows.
Rows = list[list[Any]]


def parser(description: str | None, runs: int) -> argparse.ArgumentParser:
    """The arguments of every study. A study may add its own."""
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("--quick", action="store_true", help="a few runs; writes no file")
    arguments.add_argument("--runs", type=int, default=runs, help="simulated data sets a design")
    return arguments


def report(script: str, rows: Iterable[Mapping[str, Any]], quick: bool) -> pd.DataFrame:
    """Print a study's cells and, unless it was quick, save them beside its script.

    ``mc_error`` is the standard error of ``ours - printed``, so it includes the paper's own runs.
    """
    table = pd.DataFrame(list(rows)).reindex(columns=COLUMNS)
    print(table.to_string(index=False, float_format="{:.4g}".format))
    if not quick:
        save(script, table)
    return table


def save(script: str, table: pd.DataFrame, float_format: str = "%.5g") -> None:
    """Save a study's results beside its script, and write the manual's tables anew."""
    table.to_csv(Path(script).with_suffix(".csv"), index=False, float_format=float_format)
    from tables import write  # It needs this module, and is of no use to a quick run.

    write()


def saved(study: str) -> pd.DataFrame:
    """The results of a study's last full run."""
    return pd.read_csv(Path(__file__).with_name(f"{study}.csv"), dtype={"table": str})


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]
