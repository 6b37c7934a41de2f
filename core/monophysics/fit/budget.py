"""A fit's clock: its progress reports, and its budgets of time and of work."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from monophysics.machine.progress import Progress


class Budget:
    """Counts the steps of the current stage, and knows when time or work is used up.

    Work is counted in the unit of `simulation_work`, so its limit ends a fit alike on any machine.

    Attributes:
        work: Done so far.
    """

    def __init__(self, progress: Progress, budget: float = 0.0, spent: float = 0.0) -> None:
        """`budget` is the longest time allowed, s, or 0 for any; `spent` is already gone."""
        self.progress = progress
        self._began = time.monotonic() - spent
        self.deadline = self._began + budget if budget else math.inf
        self._stage, self._planned, self._done = "", 1, 0
        self.work, self._max_work = 0.0, math.inf

    @property
    def seconds(self) -> float:
        """Time spent, s."""
        return time.monotonic() - self._began

    @property
    def out_of_time(self) -> bool:
        """Whether the time budget is used up."""
        return time.monotonic() >= self.deadline

    @property
    def exhausted(self) -> bool:
        """Whether either budget is."""
        return self.out_of_time or self.work >= self._max_work

    @contextmanager
    def limited(self, work: float) -> Iterator[None]:
        """Within this block, the budget is exhausted after so much more work."""
        before, self._max_work = self._max_work, self.work + work
        try:
            yield
        finally:
            self._max_work = before

    def begin(self, stage: str, steps: int) -> None:
        """Start a stage of at most about this many steps."""
        self.end()
        self._stage, self._planned, self._done = stage, steps, 0
        self.progress(stage, 0.0)

    def end(self) -> None:
        """Report the current stage as done."""
        if self._stage:
            self.progress(self._stage, 1.0)
        self._stage = ""

    def step(self, work: float = 0.0) -> None:
        """Count one step, and the work that it took."""
        self.work += work
        self._done += 1
        self.progress(self._stage, min(self._done / self._planned, 0.99))
