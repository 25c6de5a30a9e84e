"""The one way through: from the user's data and options to a ``Result``."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from geoboot.api.solver import LOADING_FIX, Solver
from geoboot.core.errors import check_level, check_memory
from geoboot.core.run import Run
from geoboot.ingest.coarseness import is_large, takes_sums
from geoboot.ingest.one import all_needs, announce_loading, with_trend
from geoboot.ingest.parts import Part
from geoboot.ingest.questions import Question
from geoboot.ingest.split import split
from geoboot.ingest.windows import Window, loaded
from geoboot.methods.base import as_method
from geoboot.results.answers import Answer
from geoboot.results.assembly import assemble
from geoboot.results.result import Result

#: Zones and slices of a Dask array are loaded together, up to this many cells.
_WAVE_CELLS = 2**24
#: A worker takes at most this many slices of one zone at a time; they share their set-up.
_SLICES_A_TASK = 16

Numbered = list[tuple[int, Part]]


def analyse(
    data: Any,
    question: Question,
    *,
    region: Any = None,
    method: Any = "auto",
    by: Any = None,
    weights: Any = None,
    dim: Any = None,
    confidence_level: float = 0.95,
    n_resamples: int = 999,
    rng: Any = None,
    workers: Any = 1,
    progress: bool | None = None,
) -> Result:
    """Answer a question for every zone and slice of the data."""
    method, level = as_method(method), check_level(confidence_level)
    run = Run.checked(n_resamples, rng, workers, progress)
    data, trend = with_trend(data, getattr(method, "_covariates", None))
    divided = split(data, all_needs(question.needs, trend), region, by, weights, dim)
    parts = divided.parts
    if hasattr(method, "interval"):
        count = len(parts) * len(
            question.statistic.labels if question.statistic else question.needs
        )
        what = f"Keeping {run.n_resamples:,} resamples of {count:,} estimates"
        check_memory(16 * count * run.n_resamples, what, "Use fewer, or method='auto'.")

    summable = question.summable and takes_sums(method)
    large = {
        number: part
        for number, part in enumerate(parts)
        if isinstance(part, Window) and summable and is_large(part.layout, method)
        if part.layout.xy is None
    }
    small = [(number, part) for number, part in enumerate(parts) if number not in large]
    if not summable or any(is_large(part.layout, method) for _, part in small):
        why = f"This statistic under {type(method).__name__} needs every value"
        announce_loading([part for _, part in small], why, LOADING_FIX)

    solver = Solver(question, method, trend, divided.by_area, level)
    rows = {number: solver.large_answers(part, run.child(number)) for number, part in large.items()}
    for wave in _waves(small):
        numbers, unread = zip(*wave, strict=True)
        tasks = list(_tasks(list(zip(numbers, loaded(unread, run), strict=True))))
        # Workers go to the zones and slices if there are several, or else to the resamples.
        inner = run if len(tasks) == 1 else run.serial()
        label = "slices" if divided.zones is None else "zones"
        for done in run.map(partial(_solve, solver, inner), tasks, label=label, python_bound=True):
            rows.update(done)
    return assemble(
        [rows[number] for number in range(len(parts))], question, divided, method, level
    )


def _waves(parts: Numbered) -> Iterator[Numbered]:
    wave: Numbered = []
    cells = 0
    for number, part in parts:
        cells += part.layout.size * part.lazy
        if wave and cells > _WAVE_CELLS:
            yield wave
            wave, cells = [], part.layout.size
        wave.append((number, part))
    if wave:
        yield wave


def _tasks(parts: Numbered) -> Iterator[tuple[Numbered, bool]]:
    """Runs of slices of one zone, each with whether it is that zone's last."""
    longest = min(_SLICES_A_TASK, -(-len(parts) // 8))
    task: Numbered = []
    for item, following in zip(parts, [*parts[1:], None], strict=True):
        task.append(item)
        last = following is None or following[1].layout is not item[1].layout
        if last or len(task) == longest:
            yield task, last
            task = []


def _solve(
    solver: Solver, run: Run, task: tuple[Sequence[tuple[int, Part]], bool]
) -> dict[int, list[Answer]]:
    parts, last = task
    answers = {number: solver.answers(part, run.child(number)) for number, part in parts}
    if last:
        parts[0][1].layout.release()
    return answers
