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
from monophysics.settings.grasp import GraspSettings
from monophysics.settings.loading import with_values
from monophysics_ros import grasp_messages, messages
from monophysics_ros.pipeline import Pipeline
from monophysics_ros.srv import Combine, Outcome, Pick, Place, Predict, Squeeze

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
        given["device"] = pipeline.settings.fit.device
        response.drop_id, estimate, pending = pipeline.objects.simulate(task, **given)
        return estimate, await self._result(pending)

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
    asked = {f"grasp.{name}": getattr(request, name) for name in vars(pipeline.settings.grasp)}
    wanted = with_values(pipeline.settings, {name: x for name, x in asked.items() if x}).grasp
    if not wanted.gripper:
        raise InputError("Name a gripper, in the request or as grasp.gripper.")
    return wanted
