"""The services that ask about an object. Each waits for a worker without holding up the node."""

from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, TypeVar

import rclpy.task
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node

from monophysics.errors import InputError, MonophysicsError
from monophysics.records import pose
from monophysics.records.estimate import Estimate
from monophysics.records.prediction import OUTCOMES
from monophysics.records.squeeze import Squeeze as Squeezed
from monophysics.results.summary import describe_entry
from monophysics.settings.grasp import GraspSettings
from monophysics.settings.loading import with_values
from monophysics_ros import grasp_messages, messages
from monophysics_ros.drops import Pick as Picked
from monophysics_ros.pipeline import Pipeline
from monophysics_ros.srv import (
    Combine,
    LibraryAdd,
    LibraryList,
    LibraryRemove,
    Outcome,
    Pick,
    PickByName,
    Place,
    Predict,
    Squeeze,
    Touch,
)

LIMITS = ("max_squash", "max_force")
Result = TypeVar("Result")
Handler = Callable[[Pipeline, Any, Any], Awaitable[None]]


class Services:
    """A handler fills its response, or raises a `MonophysicsError` that becomes the message.

    Args:
        node: Which offers them.
        active: Gives the pipeline, once it has every frame so far; None unless the node is active.
        show: Takes a squeeze for RViz.
    """

    def __init__(
        self,
        node: Node,
        active: Callable[[], Pipeline | None],
        show: Callable[[Estimate, Squeezed | None], None],
    ) -> None:
        self._node, self._active, self._show = node, active, show
        # In a group of their own, or a suspended request would hold up the frames.
        group = ReentrantCallbackGroup()
        for kind, name, handler in (
            (Predict, "predict", self._predict),
            (Outcome, "outcome", self._outcome),
            (Place, "place", self._place),
            (Squeeze, "squeeze", self._squeeze),
            (Pick, "pick", self._pick),
            (Combine, "combine", self._combine),
            (LibraryAdd, "library_add", self._library_add),
            (LibraryList, "library_list", self._library_list),
            (LibraryRemove, "library_remove", self._library_remove),
            (PickByName, "pick_by_name", self._pick_by_name),
            (Touch, "touch", self._touch),
        ):
            node.create_service(kind, f"~/{name}", self._guarded(handler), callback_group=group)

    def _guarded(self, handler: Handler) -> Callable[[Any, Any], Awaitable[Any]]:
        async def serve(request: Any, response: Any) -> Any:
            try:
                if (pipeline := self._active()) is None:
                    raise InputError("The node is not active.")
                response.success = True
                await handler(pipeline, request, response)
            except MonophysicsError as error:
                return type(response)(message=str(error))
            return response

        return serve

    async def _predict(self, pipeline: Pipeline, request: Any, response: Any) -> None:
        estimate, found = await self._simulated(pipeline, "predict", request, response)
        assert estimate.twin is not None
        rest = pose.rest(replace(estimate.twin, trajectory=found))
        response.message, response.frame_id = " ".join(found.warnings), estimate.frame_id
        response.trajectory = messages.to_trajectory(found)
        response.rest_position, response.settled = messages.to_point(rest.position), rest.settled

    async def _outcome(self, pipeline: Pipeline, request: Any, response: Any) -> None:
        _, found = await self._simulated(pipeline, "predict", request, response)
        response.message = " ".join(found.warnings)
        for name in OUTCOMES:
            setattr(response, name, list(getattr(found, name)))

    async def _place(self, pipeline: Pipeline, request: Any, response: Any) -> None:
        _, found = await self._simulated(pipeline, "place", request, response)
        response.message, response.warnings = found.message, list(found.warnings)
        response.height, response.limited_by = found.height, found.limited_by

    async def _simulated(
        self, pipeline: Pipeline, task: str, request: Any, response: Any
    ) -> tuple[Estimate, Any]:
        """The request's fields are the task's arguments."""
        given = messages.from_fields(request)
        drop_id, name = given.pop("drop_id"), given.pop("name", "")
        if name:
            estimate = await self._library(pipeline, "get", name=name)
        else:
            response.drop_id, estimate, _ = pipeline.objects.get(drop_id)
        given["device"] = pipeline.settings.fit.device
        return estimate, await self._result(pipeline.objects.simulate(task, estimate, **given))

    async def _squeeze(self, pipeline: Pipeline, request: Any, response: Any) -> None:
        plates = grasp_messages.squeeze_arguments(request)
        response.drop_id, estimate, pending = pipeline.objects.squeeze(request.drop_id, **plates)
        found = await self._result(pending)
        self._show(estimate, found)
        response.message, response.frame_id = found.message, estimate.frame_id
        response.grasp = grasp_messages.to_grasp(found)

    async def _pick(self, pipeline: Pipeline, request: Any, response: Any) -> None:
        pick = await self._result(pipeline.watch.pick(request.drop_id, _wanted(pipeline, request)))
        self._show(pick.estimate, pick.squeeze)
        response.pick = grasp_messages.to_object_pick(pick)
        response.success, response.message = pick.squeeze is not None, response.pick.message

    async def _combine(self, pipeline: Pipeline, request: Any, response: Any) -> None:
        answer = await self._result(pipeline.combine(list(request.drop_ids)))
        response.message, response.drop_id = answer.estimate.message, answer.drop_id

    async def _library_add(self, pipeline: Pipeline, request: Any, response: Any) -> None:
        drops = [pipeline.objects.get(drop_id) for drop_id in request.drop_ids]
        if unfinished := [one.drop_id for one in drops if not one.estimate.final]:
            raise InputError(
                f"Drop {unfinished[0]} is still being fitted. Wait for its final answer."
            )
        limits = {name: x for name in LIMITS if not (x := getattr(request, name)) < 0}
        given = {
            "estimates": [one.estimate for one in drops],
            "forget_touches": request.forget_touches,
        }
        entry = await self._library(pipeline, "add", name=request.name, **given, **limits)
        response.message = f"{describe_entry(entry)}. {entry.message}"
        response.mesh = grasp_messages.to_mesh(entry.twin.solid)

    async def _library_list(self, pipeline: Pipeline, request: Any, response: Any) -> None:
        response.names, response.message = await self._library(pipeline, "names")

    async def _library_remove(self, pipeline: Pipeline, request: Any, response: Any) -> None:
        await self._library(pipeline, "remove", name=request.name)

    async def _pick_by_name(self, pipeline: Pipeline, request: Any, response: Any) -> None:
        entry, found = await self._named(pipeline, request, response)
        response.success, response.message = found.command is not None, response.pick.message
        response.grasp = grasp_messages.to_grasp(found)
        response.mesh = grasp_messages.to_mesh(entry.twin.solid)
        grasp_messages.set_tool(response, found)

    async def _touch(self, pipeline: Pipeline, request: Any, response: Any) -> None:
        touches = [(request.gap, request.force)]
        (reading,) = (await self._named(pipeline, request, response, touches=touches))[1].readings
        response.message = str(reading)
        response.predicted_gap = list(reading.predicted_gap)
        response.predicted_force = list(reading.predicted_force)

    async def _named(self, pipeline: Pipeline, request: Any, response: Any, **given: Any) -> Any:
        """An entry and its squeeze, for a request with a name and a pose. It sets the `pick`."""
        if "optical" in (frame := request.pose.header.frame_id):
            raise InputError(
                f"The pose is in {frame}. Give it in a frame whose z is against gravity."
            )
        given |= {name: getattr(request, name, 0) or None for name in ("width", "mass", *LIMITS)}
        given |= vars(_wanted(pipeline, request))
        pose = grasp_messages.from_frame(request.pose.pose)
        entry, found = await self._library(pipeline, "pick", name=request.name, pose=pose, **given)
        response.pick = grasp_messages.to_object_pick(Picked(0, entry, given["gripper"], found))
        response.pick.header, response.pick.seen_at_rest = request.pose.header, False
        return entry, found

    async def _library(self, pipeline: Pipeline, task: str, /, **arguments: Any) -> Any:
        folder = pipeline.settings.node.library
        return await self._result(pipeline.objects.library(task, folder=folder, **arguments))

    async def _result(self, pending: Future[Result]) -> Result:
        """Of a future that another thread completes."""
        executor = self._node.executor
        done = rclpy.task.Future(executor=executor)

        def finish() -> None:
            done.set_result(True)
            executor.wake()  # Humble's executor looks at waiting tasks only when it wakes

        pending.add_done_callback(lambda _: executor.create_task(finish))
        await done
        return pending.result()


def _wanted(pipeline: Pipeline, request: Any) -> GraspSettings:
    """The node's settings, but for those that the request gives."""
    asked = {f"grasp.{name}": getattr(request, name, 0) for name in vars(pipeline.settings.grasp)}
    wanted = with_values(pipeline.settings, {name: x for name, x in asked.items() if x}).grasp
    if not wanted.gripper:
        raise InputError("Name a gripper, in the request or as grasp.gripper.")
    return wanted
