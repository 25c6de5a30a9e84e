"""Measure geoboot beside its peers: ``python -m tests.benchmarks [words in a case's name]``.

Each side of a case runs in a process of its own, so that its peak memory is its own. Its time is
the best of three runs, or of one if that takes long. Memory is read from /proc, so on Linux only.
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


def all_cases():
    modules = sorted(each.stem for each in Path(__file__).parent.glob("cases_*.py"))
    return [
        case for name in modules for case in importlib.import_module(f"{__package__}.{name}").CASES
    ]


def gigabytes(field):
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")
    return int(re.search(rf"{field}:\s+(\d+)", status.read_text())[1]) * 1024 / 1e9


def measure(job):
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
    while len(times) < 3 and sum(times) < LONG_SECONDS:
        start = time.perf_counter()
        value = call()
        times.append(value if isinstance(value, Seconds) else time.perf_counter() - start)
        del value
    return {"seconds": min(times), "first": times[0], "before": before, "peak": gigabytes("VmHWM")}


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="run only the cases whose name has one of these")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    arguments, cases = parser.parse_args(), all_cases()
    if arguments.measure:
        number, side = arguments.measure
        print(json.dumps(measure(getattr(cases[int(number)], side))))
        return 0

    print("| job | geoboot | peer | its time | ratio (target) |\n| --- | --- | --- | --- | --- |")
    missed = 0
    for number, case in enumerate(cases):
        if arguments.words and not any(word in case.name for word in arguments.words):
            continue
        peer = in_a_process(number, "peer")
        ours = peer if "unavailable" in peer else in_a_process(number, "ours")
        if "unavailable" in ours:
            print(f"| {case.name} | | {case.peer_name} | | not run: {ours['unavailable']} |")
            continue
        text, met = verdict(case, ours, peer)
        missed += not met
        mine, theirs = (f"{each['seconds']:.3g} s, {each['peak']:.2f} GB" for each in (ours, peer))
        print(f"| {case.name} | {mine} | {case.peer_name} | {theirs} | {text} |", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
