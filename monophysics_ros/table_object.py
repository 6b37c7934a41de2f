"""One drop's object on the table: what the camera shows of it now, and what follows from that."""

import time
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np

from monophysics.capture.snapshots import Snapshot
from monophysics.capture.stream import DropStream
from monophysics.records.estimate import Estimate
from monophysics.records.pose import resting_solid
from monophysics.results.seen_at_rest import Backdrop, Resting, Rolling
from monophysics.settings.grasp import GraspSettings
from monophysics_ros.drops import Answer, Pick, TrackedDrop
from monophysics_ros.worker import Task
from monophysics_ros.worker_queue import WorkerQueue

BUSY_PERIOD, IDLE_PERIOD = 0.15, 2.0  # s between looks, at a scene that changes and at a still one
REST_TIME = 0.7  # s for which the object must keep its place, in a scene that changes
MISSING_TIME = 1.5  # s for which a bounce or a blur may hide it
LOST_TIME = 60.0  # s after which what is found may be another object, so the search ends

DROPPING = "Another drop has begun."
MOVING = "The object is not seen at rest: it moves, or something hides it."
UNSEEN = "The object is not seen on the table: it has gone, is hidden or lies out of view."
LOST = f"The object has not been seen for {LOST_TIME:.0f} s. Drop it again."
NO_CAMERA = "The camera has stopped, so the object is not seen at rest."


class Presence(Enum):
    """The states of `ObjectState.msg`."""

    DROPPING = "dropping"
    MOVING = "moving"
    AT_REST = "at_rest"
    UNSEEN = "unseen"


@dataclass(eq=False)
class TableObject:
    """Only the node's own thread touches it.

    Attributes:
        episode: The stream's number for its drop.
        answer: Its best estimate. An early one does not count.
        ids: Of its drop, and of the combinations that have its pose.
        backdrop: None if its recording gave no clip.
        settings: Those of its drop.
        doubt: Why its estimate places nothing; empty if it does.
        state: With `reason`, which says in words why it is not at rest.
        resting: Where it was found, for as long as it is seen there.
        placed: The answer's estimate at that place, with its grasps; None until they are planned.
        sighted: Its latest place and velocity, from the looks.
        seen_since: When the oldest frame of the last look came, on `time.monotonic`'s clock.
    """

    episode: int
    answer: Answer | None = None
    ids: set[int] = field(default_factory=set)
    backdrop: Backdrop | None = None
    settings: GraspSettings = field(default_factory=GraspSettings)
    doubt: str = ""
    state: Presence = Presence.DROPPING
    reason: str = DROPPING
    resting: Resting | None = None
    placed: Estimate | None = None
    sighted: Rolling | None = None
    seen_since: float = 0.0
    _look: tuple[Snapshot, Future[Any]] | None = None
    _plan: Future[Estimate] | None = None
    _looked: float = 0.0
    _lost_at: float | None = None
    _missed_since: float | None = None

    def take(self, drop: TrackedDrop, answer: Answer) -> None:
        """Take an estimate. A combination stands, even if one of its drops is refined later."""
        if not self.ids:
            self._lost_at = None  # nobody has looked for it yet
        own = not self.ids or answer.drop_id in self.ids
        self.ids.add(answer.drop_id)
        if answer.drop_id < max(self.ids):
            return
        self.answer, self.settings, estimate = answer, drop.settings.grasp, answer.estimate
        self.placed = self._plan = None
        if own:
            usable = estimate.twin and estimate.twin.rig and estimate.status != "poor_fit"
            self.backdrop, self.doubt = drop.backdrop, drop.doubt if usable else estimate.message

    def pick(self, gripper: str) -> Pick | None:
        """The plan of its settings' gripper, or why there is none; None while that is open."""
        if self.answer is None or not (self.placed or self.state is Presence.UNSEEN):
            return None
        if self.placed is None:
            return Pick(self.answer.drop_id, self.answer.estimate, gripper, problem=self.reason)
        problem = "" if self.placed.pick else " ".join(self.placed.warnings[-1:])
        return Pick(self.answer.drop_id, self.placed, gripper, self.placed.pick, problem)

    def lose(self, state: Presence, reason: str) -> None:
        """Forget its place."""
        self.state, self.reason, self._lost_at = state, reason, self._lost_at or time.monotonic()
        self.resting = self.placed = self._look = self._plan = None

    def follow(self, stream: DropStream, looker: WorkerQueue, hurry: bool, ended: bool) -> None:
        """Take a finished look, and begin the next if it is due, or if someone is in a `hurry`.

        A stream that has `ended` stays as its last frames show it.
        """
        now = time.monotonic()
        if self._look is not None and self._look[1].done():
            self._judge(*self._look, ended)
        if self._lost_at and now > self._lost_at + LOST_TIME:
            self.doubt = LOST
        unsettled = self.state in (Presence.DROPPING, Presence.MOVING)
        busy = unsettled or (not ended and (hurry or stream.changed_at > self.seen_since))
        if self._look or now < self._looked + (BUSY_PERIOD if busy else IDLE_PERIOD):
            return
        if snapshot := stream.snapshot():
            self._look = snapshot, looker.submit("looking", self._task(snapshot))
        elif self.resting or ended:
            self.lose(Presence.UNSEEN, NO_CAMERA)

    def plan(self, planner: WorkerQueue) -> None:
        """Take its finished grasps, or begin them once it is at rest."""
        if self.state is not Presence.AT_REST or self.placed or self.answer is None:
            return
        if self._plan and self._plan.done():
            error = self._plan.exception()
            self.doubt = f"Planning failed. {error}" if error else self.doubt
            self.placed = None if error else self._plan.result()
        # One for an earlier place may wait.
        elif not (self._plan or planner.waiting("grasp_at_rest")):
            estimate = replace(self.answer.estimate, grasp=None)
            given = {"backdrop": self.backdrop, "resting": self.resting, "settings": self.settings}
            self._plan = planner.submit(
                "picking", Task("grasp_at_rest", {"estimate": estimate, **given})
            )

    def _task(self, snapshot: Snapshot) -> Task:
        scene = {"backdrop": self.backdrop, "snapshot": snapshot}
        if self.resting:
            return Task("is_still_there", {"resting": self.resting, **scene})
        twin = self.answer.estimate.twin if self.answer else None
        assert twin is not None, "an estimate without one is in doubt"
        return Task("find_on_table", {"solid": resting_solid(twin), "rig": twin.rig, **scene})

    def _judge(self, snapshot: Snapshot, done: Future[Any], ended: bool) -> None:
        found, known = not done.exception() and done.result(), self.resting
        self._look, self._looked = None, time.monotonic()
        self.seen_since, now = snapshot.shots[0].arrived, snapshot.shots[-1].time
        self._missed_since = None if found or known else self._missed_since or now
        settled = snapshot.still or ended
        if isinstance(found, Resting):
            self.resting = known = found
            self.sighted = Rolling(found.time, found.solid.centre, np.zeros(3))
        elif isinstance(found, Rolling):
            self.sighted = found
        if known and found:
            if settled or abs(now - known.time) > REST_TIME:
                self.state, self.reason, self._lost_at = Presence.AT_REST, "", None
            elif self.state is not Presence.AT_REST:
                self.state, self.reason = Presence.MOVING, MOVING
        # What has just left its place may lie elsewhere, which the next look will show.
        elif not known and (settled or abs(now - (self._missed_since or now)) > MISSING_TIME):
            self.lose(Presence.UNSEEN, UNSEEN)
        else:
            self.lose(Presence.MOVING, MOVING)
