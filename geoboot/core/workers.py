"""One function run over many items: here, on threads, on processes or on a Dask cluster."""

import os
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from functools import cache, lru_cache, partial
from numbers import Integral
from pathlib import Path
from typing import Any, TypeVar

from geoboot.core.errors import GeobootError

T = TypeVar("T")

_SECONDS_BEFORE_BAR = 2.0
_LIMITING = threading.Lock()


def is_client(workers: Any) -> bool:
    """Whether ``workers`` is a ``dask.distributed.Client``, without importing Dask."""
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(workers, distributed.Client)


def check_workers(workers: Any) -> Any:
    """Return a positive count, an executor or a client."""
    if isinstance(workers, Executor) or is_client(workers):
        return workers
    if isinstance(workers, Integral) and not isinstance(workers, bool):
        if int(workers) == -1:
            import loky

            return loky.cpu_count()
        if int(workers) >= 1:
            return int(workers)
    raise GeobootError(
        f"workers={workers!r} cannot be used. Give a positive count, -1 for every core, a "
        "concurrent.futures.Executor or a dask.distributed.Client."
    )


def thread_count(workers: Any) -> int:
    """About how many of Dask's tasks run at once on these workers."""
    if is_client(workers):
        return max(sum(workers.nthreads().values()), 1)
    return workers if isinstance(workers, int) and workers > 1 else os.cpu_count() or 1


def run_tasks(
    function: Callable[[Any], T],
    items: Sequence[Any],
    workers: Any,
    progress: bool | None,
    label: str,
    python_bound: bool,
) -> list[T]:
    """Apply ``function`` to each item, and return the results in order."""
    with closing(_results(function, items, workers, python_bound)) as results:
        if len(items) < 2 or not (options := _bar_options(progress, label)):
            return list(results)
        from tqdm.auto import tqdm

        return list(tqdm(results, total=len(items), **options))


def compute_dask(collections: list[Any], workers: Any, progress: bool | None) -> list[Any]:
    """Compute on these workers, or with one on the scheduler that Dask is set to use."""
    import dask.multiprocessing

    options: dict[str, Any] = {}
    if is_client(workers) or isinstance(workers, ThreadPoolExecutor):
        options = {"scheduler": workers}
    elif isinstance(workers, Executor):
        # This scheduler sends its tasks by cloudpickle, which also takes closures.
        options = {"scheduler": partial(dask.multiprocessing.get, pool=workers)}
    elif workers > 1:
        options = {"num_workers": workers}
    with _dask_progress(progress):
        return list(dask.compute(*collections, **options))


def _dask_progress(progress: bool | None) -> AbstractContextManager[Any]:
    """A progress bar for Dask's local schedulers. A cluster has its own dashboard."""
    if not (options := _bar_options(progress, "chunks")):
        return nullcontext()
    from tqdm.dask import TqdmCallback

    return TqdmCallback(**options)


def _bar_options(progress: bool | None, label: str) -> dict[str, Any] | None:
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if not (watched if progress is None else progress):
        return None
    return {"desc": label, "delay": 0 if progress else _SECONDS_BEFORE_BAR, "leave": False}


def _results(
    function: Callable[[Any], Any], items: Sequence[Any], workers: Any, python_bound: bool
) -> Any:
    if workers == 1 or len(items) < 2:
        return (function(item) for item in items)
    if is_client(workers):
        return _on_cluster(function, items, workers)
    if isinstance(workers, ThreadPoolExecutor) or (isinstance(workers, int) and not python_bound):
        return _on_threads(function, items, workers)
    return _on_processes(function, items, workers)


@cache
def _blas() -> Any:
    # scipy has a BLAS of its own, which must be loaded to be found.
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def blas_threads() -> int:
    """How many threads NumPy's own matrix products may use."""
    return min((each["num_threads"] for each in _blas().select(user_api="blas").info()), default=1)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context for work on small matrices or in parallel, which BLAS threads only slow down.

    The limit is global. Of overlapping contexts only the first sets and restores it, since a later
    one would take the limit for the state to restore.
    """
    if not _LIMITING.acquire(blocking=False):
        yield
        return
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _LIMITING.release()


def _gather(futures: list[Future[Any]]) -> Iterator[Any]:
    try:
        for future in futures:
            yield future.result()
    finally:
        for future in futures:
            future.cancel()


def _on_threads(
    function: Callable[[Any], Any], items: Sequence[Any], workers: int | Executor
) -> Iterator[Any]:
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        if isinstance(workers, int):
            workers = stack.enter_context(ThreadPoolExecutor(workers))
        yield from _gather([workers.submit(function, item) for item in items])


def _call(function: Callable[[Any], Any], item: Any) -> Any:
    with one_blas_thread():
        return function(item)


@lru_cache(maxsize=1)
def _load(path: str) -> Callable[[Any], Any]:
    import cloudpickle

    return cloudpickle.loads(Path(path).read_bytes())


def _call_stored(path: str, item: bytes, payload: bytes | None = None) -> bytes | None:
    """Run one item in a worker process; None if the worker cannot see the stored function."""
    import cloudpickle

    if payload is None and not os.path.exists(path):
        return None
    function = _load(path) if payload is None else cloudpickle.loads(payload)
    return cloudpickle.dumps(_call(function, cloudpickle.loads(item)))


def _on_processes(
    function: Callable[[Any], Any], items: Sequence[Any], workers: int | Executor
) -> Iterator[Any]:
    """The function and its data go through a private file, which each process reads once."""
    import cloudpickle
    import loky

    pool = loky.get_reusable_executor(workers) if isinstance(workers, int) else workers
    with tempfile.TemporaryDirectory(prefix="geoboot-") as folder:
        path = Path(folder, "task")
        path.write_bytes(cloudpickle.dumps(function))
        packed = [cloudpickle.dumps(item) for item in items]
        try:
            futures = [pool.submit(_call_stored, str(path), item) for item in packed]
            with closing(_gather(futures)) as answers:  # type: ignore[type-var]
                for item, answer in zip(packed, answers, strict=True):
                    if answer is None:  # The executor runs on another machine.
                        answer = pool.submit(_call_stored, "", item, path.read_bytes()).result()
                    yield cloudpickle.loads(answer)
        except KeyboardInterrupt:
            if isinstance(workers, int):
                pool.shutdown(wait=False, kill_workers=True)  # type: ignore[call-arg]
            raise


def _unpack(payload: bytes) -> Callable[[Any], Any]:
    import cloudpickle

    return cloudpickle.loads(payload)


def _on_cluster(function: Callable[[Any], Any], items: Sequence[Any], client: Any) -> Iterator[Any]:
    """The function is a task's result, not scattered data, so it outlives a dead worker."""
    import warnings

    import cloudpickle

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        shared = client.submit(_unpack, cloudpickle.dumps(function), pure=False)
    yield from _gather([client.submit(_call, shared, item, pure=False) for item in items])
