"""A fit's clock: its progress reports, and its budgets of time and of work."""

import math
import time

from monophysics.machine.progress import Progress


class Budget:
    """Counts the steps of the current stage, and knows when time or work is used up.

    Work is counted in `Problem.work`'s unit, so its limit ends a fit alike on every machine.

    Attributes:
        work: Done so far.
        max_work: The most allowed. It may be raised from stage to stage.
    """

    def __init__(self, progress: Progress, budget: float = 0.0, spent: float = 0.0) -> None:
        """`budget` is the longest time allowed, s, or 0 for any; `spent` is already gone."""
        self.progress = progress
        self._began = time.monotonic() - spent
        self.deadline = self._began + budget if budget else math.inf
        self._stage, self._planned, self._done = "", 1, 0
        self.work, self.max_work = 0.0, math.inf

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
        return self.out_of_time or self.work >= self.max_work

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
