"""The node's process."""

import signal
import sys
import threading

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.signals import SignalHandlerOptions

from monophysics.errors import InputError

SPIN_TIMEOUT = 0.2  # s
# At Python's 0.005 s, a busy thread slows each frame's callback several times.
GIL_SWITCH_INTERVAL = 0.001  # s


def main() -> int:
    """Run until SIGINT, SIGTERM or SIGHUP. The exit status is 2 for a bad parameter or bag."""
    stopping = threading.Event()
    # rclpy's own handlers shut the context down at once, before the last answers are published.
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stopping.set())
    sys.setswitchinterval(GIL_SWITCH_INTERVAL)
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        print(f"monophysics: cannot read the ROS arguments: {error}", file=sys.stderr)
        return 2
    try:
        return _spin(stopping)
    except InputError as error:
        get_logger("monophysics").fatal(str(error))
        return 2
    finally:
        rclpy.shutdown()


def _spin(stopping: threading.Event) -> int:
    # Imported here, so that a signal during these slow imports is already handled.
    from monophysics_ros.node import EstimatorNode

    node = EstimatorNode()
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    try:
        if node.settings.node.autostart and not node.start():
            return 2
        while not stopping.is_set():
            executor.spin_once(timeout_sec=SPIN_TIMEOUT)
        return 0
    finally:
        node.stop()
        node.destroy_node()
