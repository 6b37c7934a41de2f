"""The lifecycle node. Its callbacks run on one thread, and none of them waits."""

import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from lifecycle_msgs.srv import ChangeState
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

from monophysics.capture.stream import DropStream, Event
from monophysics.prediction.forecast import forecast_of
from monophysics.records.estimate import Estimate
from monophysics.records.prediction import Forecast
from monophysics.records.squeeze import Squeeze as Squeezed
from monophysics.results.summary import describe_grasp, headline
from monophysics.settings import Settings
from monophysics_ros import diagnostics, grasp_messages, messages
from monophysics_ros.drops import Answer
from monophysics_ros.drops import Pick as Picked
from monophysics_ros.frames import frame_links
from monophysics_ros.msg import ObjectForecast, ObjectGrasp, ObjectPhysics, ObjectPick, ObjectState
from monophysics_ros.parameters import declare_settings
from monophysics_ros.pipeline import Pipeline
from monophysics_ros.replay import BagInput
from monophysics_ros.services import Services
from monophysics_ros.store import DropStore
from monophysics_ros.subscriptions import LiveInput, with_remappings
from monophysics_ros.visuals import Visuals
from monophysics_ros.watching import Outputs

TICK = 0.1  # s
DIAGNOSTICS_PERIOD = 1.0  # s; a change is published at once
WARNING_HOLD = 30.0  # s for which lost frames or an overflow keep the level at WARN
ACK_TIMEOUT = 1.0  # s for subscribers to acknowledge the last answers
FRAMES_LOST = "Frames were lost. If they are raw, start the driver with config/large_frames.xml."
LATEST_QOS = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
RESULTS_QOS = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class EstimatorNode(LifecycleNode):
    """Configured, it has compiled workers. Active, it watches the camera.

    Raises:
        InputError: A parameter is unknown or impossible; from the timer, the bag is unreadable.
    """

    def __init__(self) -> None:
        super().__init__("monophysics", automatically_declare_parameters_from_overrides=True)
        self._pipeline: Pipeline | None = None
        self._stream: DropStream | None = None
        self._input: LiveInput | BagInput | None = None
        self._logged: set[str] = set()
        self._troubles: dict[str, tuple[int, float]] = {}
        self._reported = ("", 0.0)
        self.settings = with_remappings(self, declare_settings(self, self._on_settings))

        self._results = self.create_publisher(ObjectPhysics, "object_physics", RESULTS_QOS)
        self._grasps = self.create_publisher(ObjectGrasp, "object_grasp", RESULTS_QOS)
        self._forecasts = self.create_publisher(ObjectForecast, "object_forecast", RESULTS_QOS)
        self._picks = self.create_publisher(ObjectPick, "object_pick", LATEST_QOS)
        self._states = self.create_publisher(ObjectState, "object_state", LATEST_QOS)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._table = self.create_publisher(TFMessage, "/tf_static", LATEST_QOS)
        self._visuals = Visuals(self)
        self.create_service(Trigger, "~/trigger", self._on_trigger)
        self.create_service(Trigger, "~/cancel", self._on_cancel)
        self._requests = Services(self, self._caught_up, self._show)
        # Simulated time may stand still, and a silent camera must be reported all the same.
        self.create_timer(TICK, self._on_tick, clock=Clock(clock_type=ClockType.STEADY_TIME))
        for service in self.services:
            if service.srv_type is ChangeState:
                service.callback = self._refusing_impossible(service.callback)

    def start(self) -> bool:
        """Configure and activate."""
        success = TransitionCallbackReturn.SUCCESS
        return bool(self.trigger_configure() == success and self.trigger_activate() == success)

    def stop(self) -> None:
        """Save and answer what is unfinished, and end the workers."""
        self._stop_watching()
        if self._pipeline is not None:
            self._pipeline.close()
            self._pipeline = None
            for publisher in (
                self._results,
                self._forecasts,
                self._grasps,
                self._picks,
                self._states,
            ):
                publisher.wait_for_all_acked(Duration(seconds=ACK_TIMEOUT))

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        own = self.settings.node
        home = Path(os.environ.get("ROS_HOME") or "~/.ros", "monophysics")
        root = Path(own.output_dir or f"{home}{self.get_fully_qualified_name()}")
        store = DropStore(root.expanduser().absolute(), own.disk_limit * 1e9)
        outputs = Outputs(
            self._publish_grasp,
            self._publish_pick,
            lambda thing: self._states.publish(grasp_messages.to_object_state(thing)),
            partial(self._publish_forecast, corrected=True),
        )
        self._pipeline = Pipeline(
            self.settings, store, self._publish, outputs, self._warn, self._note
        )
        self._note(f"Drops are saved in {store.root}.")
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        settings = self.settings
        try:
            assert self._pipeline is not None
            previews = settings.node.early_answer and not settings.node.bag
            stream = DropStream(settings.capture, previews, self._pipeline.watch.begin)
            self._pipeline.table.forget()
            if settings.node.bag:
                self._input = BagInput(settings, stream, self._deliver, self._has_room)
            else:
                self._input = LiveInput(self, settings, stream, self._deliver)
        except Exception as error:  # rclpy would drop it in silence
            self.get_logger().error(f"Cannot start watching: {error}")
            return TransitionCallbackReturn.FAILURE
        self._stream = stream
        self._troubles.clear()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._stop_watching()
        if self._pipeline is not None:
            self._pipeline.cancel()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        self.stop()
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup

    def _refusing_impossible(self, change_state: Callable[..., Any]) -> Callable[..., Any]:
        """Humble's rclpy raises from this service, ending the node, if it is activated twice."""

        def guarded(request: Any, response: Any) -> Any:
            try:
                return change_state(request, response)
            except RuntimeError as error:
                self._warn(f"Refused a lifecycle transition: {error}")
                response.success = False
                return response

        return guarded

    def _stop_watching(self) -> None:
        if self._input is not None and self._stream is not None:
            self._input.close()
            self._deliver(self._stream.flush())
        self._input = self._stream = None

    def _on_settings(self, settings: Settings, names: set[str]) -> None:
        if self._input is not None:
            self._input.catch_up()
        self.settings = with_remappings(self, settings)
        if self._pipeline is not None:
            self._pipeline.history.change(self.settings, new_mass="fit.mass" in names)

    def _caught_up(self) -> Pipeline | None:
        if self._input is None:
            return None
        self._input.catch_up()
        return self._pipeline

    def _has_room(self) -> bool:
        return bool(self._pipeline and self._pipeline.unfinished < self.settings.node.queue_length)

    def _deliver(self, events: list[Event]) -> None:
        assert self._pipeline is not None
        for event in events:
            self._pipeline.take(event)

    def _publish(self, answer: Answer) -> None:
        estimate = answer.estimate
        stream = self._stream
        if stream and (links := frame_links(estimate, stream, self.settings.capture)):
            self._table.publish(TFMessage(transforms=links))
        self._results.publish(messages.to_object_physics(answer))
        if forecast := estimate.twin and forecast_of(estimate.twin):
            self._publish_forecast(answer, forecast)
        line = f"Drop {answer.drop_id}, {estimate.stage}: {headline(estimate)}"
        (self._note if estimate.status == "ok" else self._warn)(line)
        if estimate.twin is not None:
            self._visuals.latest, self._visuals.grasp = estimate, estimate.grasp

    def _publish_forecast(
        self, answer: Answer, forecast: Forecast, corrected: bool = False
    ) -> None:
        self._forecasts.publish(messages.to_object_forecast(answer, forecast, corrected))
        self._visuals.forecast = forecast

    def _publish_grasp(self, answer: Answer) -> None:
        self._grasps.publish(grasp_messages.to_object_grasp(answer))
        self._show(answer.estimate, answer.estimate.grasp)

    def _publish_pick(self, pick: Picked) -> None:
        self._picks.publish(grasp_messages.to_object_pick(pick))
        words = describe_grasp(pick.squeeze) if pick.squeeze else pick.problem
        self._note(f"Drop {pick.drop_id}: {words}")
        self._show(pick.estimate, pick.squeeze)

    def _show(self, estimate: Estimate, found: Squeezed | None) -> None:
        latest = self._visuals.latest and self._visuals.latest.twin
        if found and latest and estimate.twin and estimate.twin.material == latest.material:
            self._visuals.grasp = found

    def _note(self, text: str) -> None:
        self.get_logger().info(text)

    def _warn(self, text: str) -> None:
        self.get_logger().warning(text)

    def _on_tick(self) -> None:
        if self._input is not None:
            self._input.update()
        if self._pipeline is not None:
            source = self._input
            ended = isinstance(source, BagInput) and source.finished
            self._pipeline.watch.update(None if source and source.stopped else self._stream, ended)
        self._visuals.update(self._stream)
        status = self._status()
        message, due = self._reported
        if status.message != message or time.monotonic() >= due:
            self._reported = (status.message, time.monotonic() + DIAGNOSTICS_PERIOD)
            status.name = f"{self.get_fully_qualified_name().lstrip('/')}: estimator"
            status.hardware_id = self.settings.capture.image_topic or "camera"
            array = DiagnosticArray(status=[status])
            array.header.stamp = self.get_clock().now().to_msg()
            self._diagnostics.publish(array)

    def _status(self) -> Any:
        """The diagnostic status. What is newly wrong is logged too, once."""
        if self._input is None or self._stream is None or self._pipeline is None:
            return diagnostics.inactive()
        stream, silent, pipeline = self._stream.status(), self._input.silent(), self._pipeline
        finished = isinstance(self._input, BagInput) and self._input.finished
        notes = {*stream.warnings, *silent.values(), stream.problem} - {""}
        if finished and not pipeline.unfinished:
            notes.add(f"The bag has ended. Frames: {stream.frames}, drops: {pipeline.drops}.")
        for note in sorted(notes - self._logged):
            self._warn(note)
        self._logged = notes
        counts = {FRAMES_LOST: stream.lost, "The queue overflowed.": pipeline.overflows}
        for text, count in counts.items():
            if count > self._troubles.get(text, (0, 0.0))[0]:
                self._troubles[text] = (count, time.monotonic() + WARNING_HOLD)
        recent = [text for text, (_, end) in self._troubles.items() if time.monotonic() < end]
        return diagnostics.describe(stream, silent, finished, pipeline, recent)

    def _on_trigger(self, request: Any, response: Any) -> Any:
        if self._stream is None or not isinstance(self._input, LiveInput):
            response.message = "The node is not watching a camera."
        elif missing := diagnostics.awaited(self._stream.status(), self._input.silent()):
            response.message = f"The node is waiting for {', '.join(missing)}."
        else:
            self._stream.trigger()
            response.success = True
            response.message = f"Recording for {self.settings.capture.clip_duration:g} s."
        return response

    def _on_cancel(self, request: Any, response: Any) -> Any:
        count = self._pipeline.cancel() if self._pipeline else 0
        response.success = count > 0
        response.message = f"Drops cancelled: {count}." if count else "No fit is running."
        return response
