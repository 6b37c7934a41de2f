"""Keeps what is published true of the table: a command is for the newest drop, where it lies."""

import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import partial
from queue import SimpleQueue
from typing import NamedTuple

from monophysics.capture.stream import DropStream
from monophysics.prediction.forecast import sighted_forecast
from monophysics.records.estimate import Estimate
from monophysics.records.prediction import Forecast
from monophysics.records.squeeze import Squeeze
from monophysics.results.seen_at_rest import Resting, Rolling
from monophysics.settings.grasp import GraspSettings
from monophysics_ros.drops import Answer, Pick, TrackedDrop
from monophysics_ros.objects import NO_OBJECT, check_room
from monophysics_ros.table_object import DROPPING, NO_CAMERA, Presence, TableObject
from monophysics_ros.worker import Task, TaskError
from monophysics_ros.worker_queue import WorkerQueue

PATIENCE = 30.0  # s for which a request waits for a moving object


class Outputs(NamedTuple):
    """Where the answers with their meshes, the commands, the states and the corrections go."""

    grasp: Callable[[Answer], None]
    pick: Callable[[Pick], None]
    state: Callable[[TableObject | None], None]
    forecast: Callable[[Answer, Forecast], None]


@dataclass
class _Request:
    drop_id: int
    settings: GraspSettings
    asked: float = field(default_factory=time.monotonic)
    answered: Future[Pick] = field(default_factory=Future)
    planning: tuple[Estimate, Future[Squeeze]] | None = None


class TableWatch:
    """Only the node's own thread may call it, but for `dismiss` and `take`. No call waits.

    Args:
        looker: The worker that looks at snapshots.
        planner: That for grasps.
        outputs: Called from `update`.
    """

    def __init__(self, looker: WorkerQueue, planner: WorkerQueue, outputs: Outputs) -> None:
        self._looker, self._planner, self._outputs = looker, planner, outputs
        self._inbox: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._objects: list[TableObject] = []  # the last is on the table, unless it is dismissed
        self._requests: list[_Request] = []
        self._meshes: list[Answer] = []  # whose predicted pose is not yet published
        self._latched: Pick | None = None
        self._latched_for: Resting | None = None
        self._shown: Estimate | str | None = None  # what is at rest, or why nothing is
        self._corrected: tuple[Answer, Rolling] | None = None

    def begin(self, episode: int) -> None:
        """Something has come down."""
        if self._objects:
            self._objects[-1].lose(Presence.DROPPING, DROPPING)
        self._objects.append(TableObject(episode))

    def dismiss(self, episode: int) -> None:
        """That was no drop, so the object before it counts again."""
        self._inbox.put(partial(self._forget, episode))

    def take(self, drop: TrackedDrop, answer: Answer) -> None:
        """Take any answer but an early one, with its default grasp."""
        self._inbox.put(partial(self._take, replace(drop, clip=None), answer))

    def seen(self, drop_id: int) -> Estimate | None:
        """A drop's estimate at the place where its object is now seen, if it is."""
        thing = self._objects[-1] if self._objects else None
        return thing.placed if thing and thing.answer and thing.answer.drop_id == drop_id else None

    def pick(self, drop_id: int, settings: GraspSettings) -> Future[Pick]:
        """Plan for the object on the table, once later frames than these have shown it at rest."""
        check_room(len(self._requests), "picks")
        self._requests.append(_Request(drop_id, settings))
        return self._requests[-1].answered

    def update(self, stream: DropStream | None, ended: bool = False) -> None:
        """Go on. There is no `stream` while the camera is silent, and a bag's has `ended`."""
        while not self._inbox.empty():
            self._inbox.get()()
        thing = self._objects[-1] if self._objects else None
        if thing and thing.answer:
            if thing.doubt or stream is None:
                thing.lose(Presence.UNSEEN, thing.doubt or NO_CAMERA)
            elif stream.falling:
                thing.lose(Presence.DROPPING, DROPPING)
            else:
                thing.follow(stream, self._looker, bool(self._requests), ended)
                thing.plan(self._planner)
        self._withdraw(thing)
        self._publish_meshes(thing)
        self._publish_forecast(thing)
        self._publish_state(thing)
        if thing and thing.settings.gripper:
            self._publish_pick(thing)
        live = stream is not None and not ended
        self._requests = [one for one in self._requests if not self._serve(one, thing, live)]

    def close(self) -> None:
        """Withdraw the command, and answer what waits."""
        self.update(None)
        for request in self._requests:
            request.answered.set_exception(TaskError("The node was stopped."))

    def _forget(self, episode: int) -> None:
        self._objects = [thing for thing in self._objects if thing.episode != episode]

    def _take(self, drop: TrackedDrop, answer: Answer) -> None:
        self._meshes.append(answer)
        thing = next((one for one in self._objects if one.episode == drop.episode), None)
        if thing is None:
            return
        del self._objects[: self._objects.index(thing)]
        thing.take(drop, answer)

    def _withdraw(self, thing: TableObject | None) -> None:
        """The latched command, unless its object is still seen where it was."""
        latched = self._latched
        if latched and latched.squeeze and not (thing and thing.resting is self._latched_for):
            problem = f"Withdrawn. {thing.reason if thing else DROPPING}"
            self._latch(replace(latched, squeeze=None, problem=problem))

    def _publish_meshes(self, thing: TableObject | None) -> None:
        """A mesh that is about to be placed does not first go back to its predicted pose."""
        placing = thing.answer if thing and thing.state is Presence.AT_REST else None
        for answer in self._meshes:
            if answer is not placing:
                self._outputs.grasp(answer)
        owed = thing is not None and thing.placed is None
        self._meshes = [answer for answer in self._meshes if owed and answer is placing]

    def _publish_forecast(self, thing: TableObject | None) -> None:
        """After each new sighting, and after each new answer, whose own forecast is older."""
        answer, seen, old = thing and thing.answer, thing and thing.sighted, self._corrected
        if not (answer and answer.estimate.twin and seen):
            return
        if not (old and old[0] is answer and old[1] is seen):
            self._corrected = answer, seen
            self._outputs.forecast(answer, sighted_forecast(answer.estimate.twin, **vars(seen)))

    def _publish_state(self, thing: TableObject | None) -> None:
        if thing and thing.state is Presence.AT_REST and thing.placed is None:
            return
        shown = (thing.placed or thing.reason) if thing else None
        if shown is not self._shown:
            self._shown = shown
            if thing and thing.answer and thing.placed:
                self._outputs.grasp(replace(thing.answer, estimate=thing.placed))
            self._outputs.state(thing)

    def _publish_pick(self, thing: TableObject) -> None:
        pick, old = thing.pick(thing.settings.gripper), self._latched
        if pick and not (old and old.estimate is pick.estimate and old.problem == pick.problem):
            self._latch(pick, thing.resting)

    def _latch(self, pick: Pick, resting: Resting | None = None) -> None:
        self._latched, self._latched_for = pick, resting
        self._outputs.pick(pick)

    def _serve(self, request: _Request, thing: TableObject | None, live: bool) -> bool:
        """Whether the request is answered now."""
        try:
            pick = self._pick_for(request, thing, live)
        except TaskError as error:
            request.answered.set_exception(error)
            return True
        if pick is not None:
            request.answered.set_result(pick)
        return pick is not None

    def _pick_for(self, request: _Request, thing: TableObject | None, live: bool) -> Pick | None:
        if thing is None:
            raise TaskError(NO_OBJECT)
        if thing.answer is None:
            return None
        if request.drop_id not in (0, *thing.ids):
            raise TaskError(
                f"Drop {request.drop_id} is not the newest, which is {thing.answer.drop_id}. Only "
                "that one's object is watched."
            )
        pick = thing.pick(request.settings.gripper)
        if pick is None and not thing.resting and time.monotonic() > request.asked + PATIENCE:
            raise TaskError(thing.reason)
        if pick is None or (live and not thing.doubt and thing.seen_since < request.asked):
            return None
        if thing.placed is None or request.settings == thing.settings:
            return pick
        if request.planning is None or request.planning[0] is not thing.placed:
            task = Task("pick", {"estimate": thing.placed, "settings": request.settings})
            request.planning = thing.placed, self._planner.submit("picking", task)
        done = request.planning[1]
        return replace(pick, squeeze=done.result(), problem="") if done.done() else None
