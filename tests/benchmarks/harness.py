"""A benchmark case: two jobs, each measured in a process of its own."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType

#: A job makes its data, which is not timed, and returns the function to time.
Job = Callable[[], Callable[[], object]]


@dataclass(frozen=True)
class Case:
    """geoboot beside a peer, with the ratios that must hold.

    A job may raise ``Unavailable`` while it sets up. If the timed function returns a ``Seconds``,
    that is taken as its time, which suits a peer that runs in another program.

    Attributes
    ----------
    faster
        The peer's time over ours is at least this.
    at_most
        Our time over the peer's is at most this.
    memory_ratio
        Our peak memory, beyond that of the data, over the peer's is at most this.
    gigabytes
        The peak memory of our whole process, with any that it starts, is at most this.
    first
        Only a process's first call is timed, with whatever it imports and sets up.
    """

    name: str
    ours: Job
    peer_name: str
    peer: Job
    faster: float | None = None
    at_most: float | None = None
    memory_ratio: float | None = None
    gigabytes: float | None = None
    first: bool = False


class Unavailable(Exception):
    """A peer or a data set is not installed. The message says how to get it."""


class Seconds(float):
    """A time that a job measured itself."""


def needed(name: str) -> ModuleType:
    """A package that only some cases use."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise Unavailable(f"pip install {name}") from None


def ten_times(
    name: str,
    job: Callable[[int], Callable[[], object]],
    n: int,
    of: str = "sites",
    first: bool = False,
) -> Case:
    """A method on ``10 * n`` sites beside itself on ``n``."""
    return Case(
        f"{name}, {10 * n:,} {of}",
        lambda: job(10 * n),
        f"itself, {n:,} {of}",
        lambda: job(n),
        at_most=13,
        memory_ratio=11,
        first=first,
    )
