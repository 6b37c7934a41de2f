"""Time the node's services, with the sample drop and a large library.

    scripts/benchmark services [--entries N]

A pick by name is timed at random poses on each steady side, after the entry's first pick.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np
from geometry_msgs.msg import PoseStamped
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

import monophysics
from monophysics.results.resting_pose import steady_sides
from monophysics_ros import srv
from monophysics_ros.demo.rig import NodeRig
from monophysics_ros.grasp_messages import to_frame

SAMPLE, PICKS = Path(__file__).parents[1] / "sample/bag", 30


def timed(rig: NodeRig, kind, name: str, requests: list[dict]) -> list[float]:
    """The seconds that each request takes."""
    client, seconds = rig.node.create_client(kind, f"/monophysics/{name}"), []
    rig.wait(client.service_is_ready)
    for request in requests:
        began, future = time.perf_counter(), client.call_async(kind.Request(**request))
        rig.wait(future.done)
        seconds.append(round(time.perf_counter() - began, 3))
        if not future.result().success:
            raise SystemExit(future.result().message)
    return seconds


def picks_of(entry: monophysics.Entry) -> list[dict]:
    """Requests at poses as a perception gives them, which is 1 degree off."""
    rng, solid = np.random.default_rng(0), entry.twin.solid
    sides, requests = steady_sides(ConvexHull(solid.vertices - solid.centre)), []
    for number in range(PICKS):
        turn = Rotation.from_euler("xyz", [*rng.normal(0, 1, 2), rng.uniform(0, 360)], degrees=True)
        turn *= Rotation.align_vectors([[0, 0, -1]], [sides[number % len(sides)]])[0]
        pose = PoseStamped(pose=to_frame(rng.uniform(-0.5, 0.5, 3), turn.as_matrix()))
        requests.append({"name": entry.name, "pose": pose, "mass": rng.uniform(0.28, 0.31)})
    return requests


def main() -> None:
    """Print the seconds as JSON."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--entries", type=int, default=1000)
    count = parser.parse_args().entries
    with tempfile.TemporaryDirectory() as folder, NodeRig() as rig:
        given = {"node.bag": SAMPLE, "node.output_dir": folder, "node.library": f"{folder}/library"}
        rig.start(
            given | {"fit.preset": "quick", "fit.density": 1000.0, "grasp.gripper": "onrobot_rg2"}
        )
        rig.wait(lambda: rig.picks)
        seconds = {
            "library_add": timed(
                rig, srv.LibraryAdd, "library_add", [{"name": "gel", "drop_ids": [0]}]
            )
        }
        library = monophysics.Library(f"{folder}/library")
        entry = library.get("gel")
        for number in range(count - 1):
            library.add(f"product {number}", [entry])
        first, *later = timed(rig, srv.PickByName, "pick_by_name", picks_of(entry))
        seconds |= {"first pick_by_name": [first], "pick_by_name": sorted(later)}
        for kind, name, request in (
            (srv.LibraryList, "library_list", {}),
            (srv.Squeeze, "squeeze", {}),
            (srv.Predict, "predict", {"height": 0.2}),
            (srv.Outcome, "outcome", {"height": 0.2}),
            (srv.Place, "place", {}),
        ):
            seconds[name] = timed(rig, kind, name, [request])
    print(json.dumps(seconds))


if __name__ == "__main__":
    main()
