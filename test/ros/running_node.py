"""Ways to start and drive the real node that several test files share."""

from contextlib import contextmanager

import psutil
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter

from monophysics_ros.demo.player import SAMPLE_IMAGE_TOPIC
from monophysics_ros.demo.rig import NodeRig


@contextmanager
def running(folder, arguments=(), **groups):
    """A rig with a node that watches the sample's topic, saves in `folder` and logs to rig.log."""
    parameters = {
        "capture.image_topic": SAMPLE_IMAGE_TOPIC,
        "fit.preset": "quick",
        "node.output_dir": folder / "drops",
        "node.library": folder / "library",
        "node.early_answer": False,
        "node.niceness": 0,  # or a busy machine would starve the workers
    }
    for group, values in groups.items():
        parameters |= {f"{group}.{name}": value for name, value in values.items()}
    with NodeRig() as rig, (folder / "log").open("wb") as log:
        rig.log = folder / "log"
        given = {name: value for name, value in parameters.items() if value is not None}
        rig.start(given, arguments, log)
        try:
            yield rig
        finally:
            print(rig.log.read_text())


def set_parameters(rig, values):
    parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
    return rig.call(
        SetParametersAtomically, "set_parameters_atomically", parameters=parameters
    ).result


def number(rig, key):
    """A number in the latest diagnostics; 0 before the first have come."""
    return int(rig.value(key) or 0)


def ready_worker(rig, queue="quick"):
    """The worker's process, once it is idle."""

    def ready():
        pid = number(rig, f"{queue}_pid")
        return rig.value(f"{queue}_worker") == "ready" and psutil.pid_exists(pid) and pid

    return psutil.Process(rig.wait(ready))


def drop(rig, player):
    """Play the sample, and loop back to its first frame, which ends it. Returns the drop's id."""
    rig.wait(lambda: player.heard and rig.value("drops"))
    seen = max([number(rig, "drops"), *(r.drop_id for r in rig.results)])
    first_frame = next(item for item in player.timed if item.topic.endswith("compressed"))
    player.play(pause=rig.spin)
    player.play([first_frame])
    rig.wait(lambda: number(rig, "drops") > seen)
    return seen + 1


def final(rig, drop_id):
    return rig.wait(lambda: [r for r in rig.results if r.final and r.drop_id == drop_id])[0]
