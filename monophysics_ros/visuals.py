"""What RViz shows. Nothing is built until somebody subscribes."""

from array import array
from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Image, PointCloud2, PointField
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from monophysics.capture.outcomes import DetectorView
from monophysics.capture.stream import DropStream
from monophysics.records import pose
from monophysics.records.estimate import Estimate, Twin
from monophysics.records.prediction import Forecast
from monophysics.records.squeeze import Squeeze
from monophysics.results.summary import grasp_headline, headline
from monophysics_ros.grasp_messages import to_frame
from monophysics_ros.messages import to_point, to_pose, to_time, to_vector

SEEN = (0.2, 0.6, 1.0)  # RGB
PREDICTED = (1.0, 0.55, 0.1)  # RGB
MOVING = (255, 140, 25)  # RGB
PLATES = {"holds": (0.2, 0.8, 0.4), "damages": (0.9, 0.2, 0.2)}  # RGB; else as PREDICTED
PLATE_THICKNESS = 0.04  # widths of the grasp
LINE_WIDTH = 0.03  # object sizes
MARK_SIZE = 0.2  # object sizes
SPREAD_BALLS = 12


class Visuals:
    """The publishers `~/particles`, `~/path`, `~/spread`, `~/grasp` and `~/overlay`.

    Attributes:
        latest: The last estimate that has a twin.
        forecast: The last for it.
        grasp: The last squeeze of it.
    """

    def __init__(self, node: Node) -> None:
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._particles = node.create_publisher(PointCloud2, "~/particles", latched)
        self._path, self._spread, self._plates = (
            node.create_publisher(MarkerArray, f"~/{name}", latched)
            for name in ("path", "spread", "grasp")
        )
        self._overlay = node.create_publisher(Image, "~/overlay", 1)
        self._shown: dict[object, object] = {}
        self._shown_frame: float | None = None
        self.latest: Estimate | None = None
        self.forecast: Forecast | None = None
        self.grasp: Squeeze | None = None

    def update(self, stream: DropStream | None) -> None:
        """Publish what has changed, to those who listen."""
        estimate, forecast, grasp = self.latest, self.forecast, self.grasp
        if estimate and (twin := estimate.twin):
            self._send(self._particles, estimate, lambda: particles(estimate, twin))
            self._send(self._path, estimate, lambda: markers(estimate, twin))
            self._send(self._spread, forecast, lambda: spread_markers(estimate, forecast))
            self._send(self._plates, grasp, lambda: grasp_markers(estimate, twin, grasp))
        view = stream.view() if stream and self._overlay.get_subscription_count() else None
        if stream and view and view.stamp != self._shown_frame:
            self._overlay.publish(overlay(view, stream.status().state))
            self._shown_frame = view.stamp

    def _send(self, publisher: Publisher, source: object, build: Callable[[], object]) -> None:
        if self._shown.get(publisher) is not source and publisher.get_subscription_count():
            publisher.publish(build())
            self._shown[publisher] = source


def particles(estimate: Estimate, twin: Twin) -> PointCloud2:
    """The simulated body at the last fitted frame."""
    points = twin.trajectory.positions[pose.last_seen_frame(twin)].astype("<f4")
    fields = [
        PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
        for index, name in enumerate("xyz")
    ]
    return PointCloud2(
        header=_header(estimate),
        height=1,
        width=len(points),
        fields=fields,
        point_step=12,
        row_step=points.nbytes,
        data=array("B", points.tobytes()),
        is_dense=True,
    )


def markers(estimate: Estimate, twin: Twin) -> MarkerArray:
    """The centre's path, seen and predicted; the last seen box; the rest position; the verdict."""
    box, path, split = pose.last_seen_pose(twin), pose.centres(twin), pose.last_seen_frame(twin)
    size = float(box.extent[0])
    made = [Marker(header=_header(estimate), action=Marker.DELETEALL)]

    def add(name: str, kind: int, scale: float, rgb: tuple[float, ...]) -> Marker:
        made.append(_marker(estimate, name, kind, scale * size, rgb))
        return made[-1]

    for name, part, rgb in (
        ("seen", path[: split + 1], SEEN),
        ("predicted", path[split:], PREDICTED),
    ):
        if len(part) > 1:
            add(name, Marker.LINE_STRIP, LINE_WIDTH, rgb).points = [to_point(p) for p in part]
    cube = add("last_seen", Marker.CUBE, 1.0, SEEN)
    cube.pose, cube.scale, cube.color.a = to_pose(box), to_vector(box.extent), 0.25
    add("rest", Marker.SPHERE, MARK_SIZE, PREDICTED).pose.position = to_point(path[-1])
    label = add("verdict", Marker.TEXT_VIEW_FACING, MARK_SIZE, (1.0, 1.0, 1.0))
    label.pose.position = to_point(box.position + np.array([0, 0, size]))
    label.text = headline(replace(estimate, grasp=None))  # `~/grasp` has its own label
    return MarkerArray(markers=made)


def spread_markers(estimate: Estimate, forecast: Forecast | None) -> MarkerArray:
    """Balls of the 90% radius along the mean path, and one about the place of rest."""
    made = [Marker(header=_header(estimate), action=Marker.DELETEALL)]
    if forecast is None:
        return MarkerArray(markers=made)
    steps = np.unique(np.linspace(0, len(forecast.times) - 1, SPREAD_BALLS).astype(int))
    balls = [("path", forecast.centres[k], forecast.radii[k], 0.08) for k in steps]
    for name, centre, radius, opacity in [
        *balls,
        ("rest", forecast.rest_position, forecast.rest_radius, 0.3),
    ]:
        ball = _marker(estimate, name, Marker.SPHERE, 2 * float(radius), PREDICTED)
        ball.id, ball.pose.position, ball.color.a = len(made), to_point(centre), opacity
        made.append(ball)
    return MarkerArray(markers=made)


def grasp_markers(estimate: Estimate, twin: Twin, grasp: Squeeze | None) -> MarkerArray:
    """The object, the two plates at first touch in the verdict's colour, and the command."""
    made = [Marker(header=_header(estimate), action=Marker.DELETEALL)]
    if grasp is None:
        return MarkerArray(markers=made)
    body = _marker(estimate, "object", Marker.TRIANGLE_LIST, 1.0, SEEN)
    corners = [to_point(vertex) for vertex in grasp.surface[0]]
    body.points = [corners[index] for index in twin.solid.faces.ravel()]
    made.append(body)
    local, thickness = (grasp.surface[0] - grasp.centre) @ grasp.axes, PLATE_THICKNESS * grasp.width
    sides = grasp.pad or 2 * np.abs(local[:, :2]).max(axis=0)
    for number, side in enumerate((-1, 1)):
        plate = _marker(estimate, "plates", Marker.CUBE, 1.0, PLATES.get(grasp.verdict, PREDICTED))
        middle = grasp.centre + side * (grasp.width + thickness) / 2 * grasp.axis
        plate.id, plate.pose, plate.color.a = number, to_frame(middle, grasp.axes), 0.6
        plate.scale = to_vector(np.append(sides, thickness))
        made.append(plate)
    size = float(np.ptp(local, axis=0).max())
    label = _marker(estimate, "command", Marker.TEXT_VIEW_FACING, MARK_SIZE * size, (1.0, 1.0, 1.0))
    label.pose.position = to_point(grasp.centre + np.array([0, 0, 0.7 * size]))
    label.text = grasp_headline(grasp)
    return MarkerArray(markers=[*made, label])


def overlay(view: DetectorView, state: str) -> Image:
    """The detector's frame, tinted where it sees change."""
    from cv_bridge import CvBridge

    picture = view.image.copy()
    picture[view.moving] = picture[view.moving] // 2 + np.array(MOVING, np.uint8) // 2
    cv2.putText(picture, state, (4, 14), cv2.FONT_HERSHEY_PLAIN, 1.0, MOVING)
    # Naming the encoding here would call cv_bridge's compiled part, which is tied to one NumPy.
    image = CvBridge().cv2_to_imgmsg(picture)
    image.encoding = "rgb8"
    image.header = Header(stamp=to_time(view.stamp), frame_id=view.frame_id)
    return image


def _marker(
    estimate: Estimate, name: str, kind: int, scale: float, rgb: tuple[float, ...]
) -> Marker:
    colour = ColorRGBA(r=rgb[0], g=rgb[1], b=rgb[2], a=1.0)
    marker = Marker(header=_header(estimate), ns=name, type=kind, color=colour)
    marker.scale = to_vector(np.full(3, scale))
    return marker


def _header(estimate: Estimate) -> Header:
    # A zero stamp means "now" to RViz. The drop's own is older than its TF buffer reaches.
    return Header(frame_id=estimate.frame_id)
