"""The transforms that link an estimate's frame and its table to the rest of TF."""

import numpy as np
from geometry_msgs.msg import TransformStamped
from scipy.spatial.transform import Rotation

from monophysics.capture.stream import DropStream
from monophysics.records.estimate import Estimate
from monophysics.settings.capture import CaptureSettings
from monophysics_ros.messages import to_time


def frame_links(
    estimate: Estimate, stream: DropStream, settings: CaptureSettings
) -> list[TransformStamped]:
    """Those that nobody else publishes."""
    links, linked, camera = [], {settings.ground_frame}, stream.camera_frame
    if camera and (stated := stream.stated_pose()):
        frame, camera_pose = stated
        links.append(_transform(camera, frame, np.linalg.inv(camera_pose), estimate.stamp))
        linked.add(frame)
    table = table_transform(estimate, settings.table_frame, camera)
    return links if table is None or settings.table_frame in linked else [*links, table]


def table_transform(
    estimate: Estimate, table_frame: str, camera_frame: str
) -> TransformStamped | None:
    """The table's frame, with z against gravity; None if the estimate does not place it.

    Its parent is the estimate's frame, and its origin under the impact. An estimate that is in the
    table's frame itself, for want of TF, gives that frame's place in the camera's.
    """
    rig = estimate.twin.rig if estimate.twin and estimate.status != "poor_fit" else None
    if rig is None:
        return None
    parent, pose = estimate.frame_id, np.eye(4)
    pose[:3, :3] = Rotation.align_vectors([rig.table_normal], [[0, 0, 1]])[0].as_matrix()
    pose[:3, 3] = rig.table_point
    if parent == table_frame:
        parent, pose = camera_frame, np.linalg.inv(rig.camera_pose)
    return _transform(parent, table_frame, pose, estimate.stamp) if parent else None


def _transform(parent: str, child: str, pose: np.ndarray, stamp: float) -> TransformStamped:
    """For a `pose` (4, 4) from the child frame to the parent, m, at a `stamp`, s."""
    message = TransformStamped(child_frame_id=child)
    message.header.stamp, message.header.frame_id = to_time(stamp), parent
    shift, turn = message.transform.translation, message.transform.rotation
    shift.x, shift.y, shift.z = pose[:3, 3].tolist()
    turn.x, turn.y, turn.z, turn.w = Rotation.from_matrix(pose[:3, :3]).as_quat().tolist()
    return message
