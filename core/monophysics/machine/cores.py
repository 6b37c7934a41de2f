"""How many cores the work may be spread over, and a way to spread it."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")
MAX_PYTHON_THREADS = 4  # more would only wait for the GIL


def usable_cores() -> int:
    """`OMP_NUM_THREADS`, or else those that this process may run on."""
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if asked.isdecimal() and int(asked) > 0:
        return int(asked)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_on_threads(work: Callable[..., T], *arguments: Iterable[Any]) -> list[T]:
    """As `map`, for work that is mostly OpenCV's, which releases the GIL."""
    threads = min(usable_cores(), MAX_PYTHON_THREADS)
    if threads == 1:
        return list(map(work, *arguments))
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(work, *arguments))
