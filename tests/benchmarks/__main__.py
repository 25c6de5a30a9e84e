"""Measure geoboot beside its peers: ``python -m tests.benchmarks [words in a case's name]``.

Each side of a case runs in a process of its own, so that its peak memory is its own. Its time is
the best of three runs, or of one if that takes long. Where first calls are timed, each of those
runs has a new process. Memory is read from /proc, so on Linux only.
"""

import argparse
import gc
import importlib
import json
import re
import subprocess
import sys
import time
import warnings
from pathlib import Path

from tests.benchmarks.harness import Seconds, Unavailable

LONG_SECONDS = 8
PAGE = Path(__file__).parents[2] / "docs" / "benchmarks.md"


def all_cases():
    modules = sorted(each.stem for each in Path(__file__).parent.glob("cases_*.py"))
    return [
        case for name in modules for case in importlib.import_module(f"{__package__}.{name}").CASES
    ]


def gigabytes(field, process="self"):
    """That of a process, with that of the workers that it has started."""
    folder = Path("/proc", process)
    if not folder.exists():
        return float("nan")
    own = int(re.search(rf"{field}:\s+(\d+)", (folder / "status").read_text())[1]) * 1024 / 1e9
    children = " ".join(each.read_text() for each in folder.glob("task/*/children")).split()
    return own + sum(gigabytes(field, each) for each in children)


def measure(job, runs):
    """The best time of a job, and the memory of this process before it and at its peak."""
    warnings.simplefilter("ignore")
    try:
        call = job()
    except Unavailable as reason:
        return {"unavailable": str(reason)}
    gc.collect()
    if Path("/proc/self/clear_refs").exists():
        Path("/proc/self/clear_refs").write_text("5")  # Forget the peak of making the data.
    before, times = gigabytes("VmRSS"), []
    while len(times) < runs and sum(times) < LONG_SECONDS:
        start = time.perf_counter()
        value = call()
        times.append(value if isinstance(value, Seconds) else time.perf_counter() - start)
        del value
    return {"seconds": min(times), "before": before, "peak": gigabytes("VmHWM")}


def best(case, number, side):
    runs = [in_a_process(number, side)]
    while case.first and len(runs) < 3 and runs[0].get("seconds", LONG_SECONDS) < LONG_SECONDS:
        runs.append(in_a_process(number, side))
    return min(runs, key=lambda each: each.get("seconds", 0))


def in_a_process(number, side):
    command = [sys.executable, "-m", __package__, "--measure", str(number), side]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    return json.loads(output.splitlines()[-1])


def verdict(case, ours, peer):
    """The measured ratios, each with its target, and whether all are met."""
    ratio, checks = ours["seconds"] / peer["seconds"], []
    if case.faster:
        checks.append(
            (
                f"{float(f'{1 / ratio:.3g}'):,g} times faster",
                f"{case.faster:g}",
                1 / ratio >= case.faster,
            )
        )
    if case.at_most:
        checks.append((f"{ratio:.3g} times as long", f"{case.at_most:g}", ratio <= case.at_most))
    if case.memory_ratio:
        grown = (ours["peak"] - ours["before"]) / max(peer["peak"] - peer["before"], 1e-3)
        checks.append(
            (f"{grown:.3g} times the memory", f"{case.memory_ratio:g}", grown <= case.memory_ratio)
        )
    if case.gigabytes:
        checks.append(
            (f"{ours['peak']:.2f} GB", f"{case.gigabytes:g}", ours["peak"] <= case.gigabytes)
        )
    text = "; ".join(f"{got} ({target}{'' if met else ', missed'})" for got, target, met in checks)
    return text, all(met for *_, met in checks)


def row_of(case):
    """The pattern of a case's row in the manual."""
    name, peer = re.escape(case.name), re.escape(case.peer_name)
    return re.compile(rf"^\| {name} \|[^|]*\| {peer} \|.*$", re.MULTILINE)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the cases whose name has one of these")
    parser.add_argument("--write", action="store_true", help="put the rows in the manual too")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    arguments, cases = parser.parse_args(), all_cases()
    if arguments.measure:
        number, side = arguments.measure
        case = cases[int(number)]
        print(json.dumps(measure(getattr(case, side), 1 if case.first else 3)))
        return 0

    print("| job | geoboot | peer | its time | ratio (target) |\n| --- | --- | --- | --- | --- |")
    missed = 0
    for number, case in enumerate(cases):
        if arguments.words and not any(word in case.name for word in arguments.words):
            continue
        peer = best(case, number, "peer")
        ours = peer if "unavailable" in peer else best(case, number, "ours")
        if "unavailable" in ours:
            print(f"| {case.name} | | {case.peer_name} | | not run: {ours['unavailable']} |")
            continue
        text, met = verdict(case, ours, peer)
        missed += not met
        mine, theirs = (f"{each['seconds']:.3g} s, {each['peak']:.2f} GB" for each in (ours, peer))
        row = f"| {case.name} | {mine} | {case.peer_name} | {theirs} | {text} |"
        print(row, flush=True)
        if arguments.write:
            page = row_of(case).sub(lambda _, row=row: row, PAGE.read_text(encoding="utf-8"))
            PAGE.write_text(page, encoding="utf-8")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
