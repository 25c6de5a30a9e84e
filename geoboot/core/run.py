"""Random streams in fixed batches, so that results do not depend on the workers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np

from geoboot.core.arrays import BATCH_ELEMENTS, Array
from geoboot.core.errors import GeobootError, check_count
from geoboot.core.workers import blas_threads, check_workers, compute_dask, run_tasks

T = TypeVar("T")

MAX_RESAMPLES = 10**7


def seed_from(rng: Any) -> np.random.SeedSequence:
    """The root of all streams, from anything that ``numpy.random.default_rng`` takes."""
    try:
        source = rng if isinstance(rng, np.random.RandomState) else np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise GeobootError(
            f"rng={rng!r} is not a seed. Give None, a whole number of at least 0, or a "
            "numpy.random.Generator."
        ) from error
    return np.random.SeedSequence(int.from_bytes(source.bytes(16), "little"))


@dataclass(frozen=True)
class Run:
    """How much to resample, from which seed, and on which workers."""

    n_resamples: int = 999
    seed: np.random.SeedSequence = field(default_factory=np.random.SeedSequence)
    workers: Any = 1
    progress: bool | None = False

    @classmethod
    def checked(
        cls, n_resamples: Any, rng: Any, workers: Any = 1, progress: Any = False, minimum: int = 2
    ) -> "Run":
        """Build a run from a user's arguments."""
        count = check_count("n_resamples", n_resamples, minimum)
        if count > MAX_RESAMPLES:
            raise GeobootError(
                f"n_resamples={count:,} would hold {count * 8 / 1e9:,.1f} GB for each parameter; "
                f"the limit is {MAX_RESAMPLES:,}. 9,999 is ample for a 99% interval."
            )
        return cls(count, seed_from(rng), check_workers(workers), progress)

    def generator(self, *key: int) -> np.random.Generator:
        """The stream with this key. The same key always gives the same numbers."""
        return np.random.default_rng(self.child(*key).seed)

    def child(self, *key: int) -> "Run":
        """The same run on streams of its own."""
        spawn_key = (*self.seed.spawn_key, *key)
        return replace(self, seed=np.random.SeedSequence(self.seed.entropy, spawn_key=spawn_key))

    def serial(self) -> "Run":
        """The same run, silent and without workers: what a task may carry to a worker."""
        return replace(self, workers=1, progress=False)

    def batches(self, elements_each: int = 1, most: int = 128) -> Iterator[range]:
        """The resamples' numbers, in batches of bounded memory."""
        length = int(np.clip(BATCH_ELEMENTS // max(1, elements_each), 1, most))
        for first in range(0, self.n_resamples, length):
            yield range(first, min(first + length, self.n_resamples))

    def resample(
        self,
        task: Callable[[np.random.Generator, range], Array],
        *,
        elements_each: int = 1,
        most: int = 128,
        python_bound: bool = False,
    ) -> Array:
        """Call ``task(generator, numbers)`` on every batch and join the results on axis 0.

        Parameters
        ----------
        task
            Returns one row for each resample in ``numbers``. It may be a closure.
        elements_each
            The array elements that one resample holds; it sets the length of a batch.
        most
            The longest batch. Keep it small for slow tasks, so that workers share them evenly.
        python_bound
            The task holds the interpreter's lock, so it needs processes rather than threads.
        """
        streams = self.serial()
        parts = self.map(
            lambda numbers: task(streams.generator(numbers.start), numbers),
            list(self.batches(elements_each, most)),
            label="resamples",
            python_bound=python_bound,
        )
        return np.concatenate(parts)

    def map(
        self,
        function: Callable[[Any], T],
        items: Sequence[Any],
        *,
        label: str,
        python_bound: bool = False,
        small_arrays: bool = False,
    ) -> list[T]:
        """``[function(item) for item in items]`` on the workers, with a progress bar.

        With ``small_arrays``, the work is NumPy's but too fine for BLAS's threads. One worker then
        spends two of those on the items, if BLAS may use so many.
        """
        if small_arrays and self.workers == 1 and len(items) > 1:
            return run_tasks(function, items, min(blas_threads(), 2), self.progress, label, False)
        return run_tasks(function, items, self.workers, self.progress, label, python_bound)

    def compute(self, collections: list[Any]) -> list[Any]:
        """Dask collections, on the workers or else on the scheduler that Dask is set to use."""
        return compute_dask(collections, self.workers, self.progress)
