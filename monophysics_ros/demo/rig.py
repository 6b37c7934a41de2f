"""The estimator's real executable, and a node that talks to it over DDS on this machine alone."""

import contextlib
import fcntl
import os
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import rclpy
from ament_index_python.packages import get_package_prefix
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile

from monophysics_ros.msg import ObjectForecast, ObjectGrasp, ObjectPhysics, ObjectPick, ObjectState

EXECUTABLE = Path(get_package_prefix("monophysics_ros"), "lib", "monophysics_ros", "estimator")
DOMAINS = range(80, 102)  # the last that keep clear of Linux's ephemeral ports
TIMEOUT = 420.0  # s; enough to compile and fit on a slow, busy machine
STOP_TIMEOUT = 30.0  # s


class NodeRig:
    """A context manager. `node` is in a domain of its own, and `start` adds the estimator.

    Attributes:
        results: Every ObjectPhysics so far.
        forecasts: Every ObjectForecast so far.
        grasps: Every ObjectGrasp so far.
        picks: Every ObjectPick so far.
        states: Every ObjectState so far.
        status: The estimator's latest diagnostic status.
        environment: For other processes that are to join in.
    """

    def __init__(self, executable: Path = EXECUTABLE) -> None:
        self._executable = executable
        self.results: list[ObjectPhysics] = []
        self.forecasts: list[ObjectForecast] = []
        self.grasps: list[ObjectGrasp] = []
        self.picks: list[ObjectPick] = []
        self.states: list[ObjectState] = []
        self.status = DiagnosticStatus()
        self.process: subprocess.Popen[bytes] | None = None
        self._exits = contextlib.ExitStack()

    def __enter__(self) -> "NodeRig":
        if os.environ.get("ROS_DISTRO") == "humble":
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
            os.environ.pop(name, None)
        domain = self._exits.enter_context(_free_domain())
        self.environment = {**os.environ, "ROS_DOMAIN_ID": str(domain)}
        context = rclpy.Context()
        context.init(args=[], domain_id=domain)
        self._exits.callback(context.shutdown)
        self.node = rclpy.create_node("rig", context=context)
        self._exits.callback(self.node.destroy_node)
        self._executor = SingleThreadedExecutor(context=context)
        self._exits.callback(self._executor.shutdown)
        self._executor.add_node(self.node)
        latched = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        for kind, topic, heard in (
            (ObjectPhysics, "/object_physics", self.results),
            (ObjectForecast, "/object_forecast", self.forecasts),
            (ObjectGrasp, "/object_grasp", self.grasps),
            (ObjectPick, "/object_pick", self.picks),
            (ObjectState, "/object_state", self.states),
        ):
            self.node.create_subscription(kind, topic, heard.append, latched)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_status, 100)
        return self

    def __exit__(self, *_: object) -> None:
        with self._exits:
            self.stop()

    def start(
        self,
        parameters: dict[str, object],
        arguments: Sequence[str] = (),
        log: IO[bytes] | None = None,
    ) -> None:
        """Start the estimator with these parameters and further ROS arguments."""
        pairs = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
        command = [str(self._executable), "--ros-args", *arguments, *pairs]
        self.process = subprocess.Popen(command, env=self.environment, stdout=log, stderr=log)

    def stop(self) -> None:
        """End the estimator."""
        if self.process is not None:
            self.process.terminate()
            try:
                self.process.wait(STOP_TIMEOUT)
            finally:
                self.process.kill()

    def value(self, key: str) -> str:
        """One value of the latest status; empty when it has none such."""
        return next((str(pair.value) for pair in self.status.values if pair.key == key), "")

    def spin(self, seconds: float) -> None:
        """Take messages for this long."""
        end = time.monotonic() + seconds
        self._executor.spin_once(timeout_sec=0)
        while (left := end - time.monotonic()) > 0:
            self._executor.spin_once(timeout_sec=left)

    def wait(self, condition: Callable[[], Any], timeout: float = TIMEOUT) -> Any:
        """Take messages until `condition` gives something true, and return that.

        Raises:
            RuntimeError: The time is up, or the estimator has ended.
        """
        end = time.monotonic() + timeout
        while not (found := condition()):
            if self.process is not None and self.process.poll() is not None:
                raise RuntimeError(f"The estimator ended with status {self.process.returncode}.")
            if time.monotonic() > end:
                raise RuntimeError(f"Gave up after {timeout:g} s. Status: {self.status.message}")
            self._executor.spin_once(timeout_sec=0.05)
        return found

    def call(self, kind: Any, name: str, /, **request: Any) -> Any:
        """The response of the estimator's service `~/name`."""
        client = self.node.create_client(kind, f"/monophysics/{name}")
        try:
            self.wait(client.service_is_ready)
            future = client.call_async(kind.Request(**request))
            self.wait(future.done)
            return future.result()
        finally:
            self.node.destroy_client(client)

    def _on_status(self, message: DiagnosticArray) -> None:
        self.status = message.status[0]


@contextlib.contextmanager
def _free_domain() -> Iterator[int]:
    """A domain that no other rig on this machine has, nor the user's own robot."""
    for domain in DOMAINS:
        if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
            continue
        with open(Path(tempfile.gettempdir(), f"monophysics-{os.getuid()}-{domain}"), "w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield domain
            return
    raise RuntimeError("Too many demos or tests are running at once.")
