"""What is known of the camera: its lens and its pose, from messages or from settings."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from monophysics.capture.camera.calibration import (
    Calibration,
    Lens,
    from_field_of_view,
    load_calibration,
)
from monophysics.capture.camera.transforms import TransformHistory, frame_name
from monophysics.capture.detection.detector import IMAGE_DOWN, Direction
from monophysics.errors import InputError
from monophysics.records.rig import RigPrior, lift
from monophysics.settings.capture import CaptureSettings

STATED_GROUND = "table"
"""The ground frame's name when the pose comes from settings. Its x is the camera's heading."""
BODY_FRAME_ADVICE = (
    "Images must be in an optical frame (z forward, x right, y down; REP 103), not a body frame "
    "(x forward): set camera_frame to it. Also check that the ground frame's z points up."
)


# Priors for what the user has not stated, and standard deviations of what they have.
ASSUMED_FIELD_OF_VIEW = 65.0  # degrees along the long side; most cameras have 55 to 80
ASSUMED_PITCH = 15.0  # degrees down
PITCH_STD = 15.0
STATED_PITCH_STD = 3.0
ASSUMED_HEIGHT = 0.4  # m above the table, until the fall gives it
STATED_HEIGHT_STD = 0.02
MAX_HEIGHT = 30.0  # m
FOCAL_STDS = 0.05, 0.2  # of ln focal length, from a stated field of view and from the assumed one


@dataclass(frozen=True)
class CameraState:
    """What is known of the camera during a recording.

    Attributes:
        lens: Its lens.
        poses: (T, 4, 4) from the optical frame to the ground frame, with the table at z = 0.
        frame_id: The ground frame.
        ground_height: Of the table in it, m.
        prior: How far all this may be off. Unless it is `anchored`, the poses are only a guess.
        exposure: s; negative if it is not known.
        readout: From the first row to the last, s.
        timed: Whether the user has stated the frame rate.
    """

    lens: Lens
    poses: np.ndarray
    frame_id: str
    ground_height: float
    prior: RigPrior
    exposure: float
    readout: float
    timed: bool


class Rig:
    """Gathers the camera's description. One that cannot be used raises InputError.

    Attributes:
        transforms: The TF tree.
        camera_info: The latest calibration received.
        image_topic: The images' topic.
        image_frame: The frame id in the latest image.
        ground_height: Of the table in the ground frame, m.
    """

    def __init__(self, settings: CaptureSettings) -> None:
        self._settings = settings
        path = Path(settings.calibration).expanduser()
        self._file = load_calibration(path) if settings.calibration else None
        self.transforms = TransformHistory()
        self.camera_info: Calibration | None = None
        self.image_topic = ""
        self.image_frame = ""
        self.ground_height = settings.ground_height

    @property
    def calibration(self) -> Calibration | None:
        """The one in use: a file's, or else the latest received. None with a field of view."""
        return self._file or (None if self._settings.field_of_view else self.camera_info)

    @property
    def calibrated(self) -> bool:
        """Whether there is any calibration, right or wrong."""
        return bool(self._file or self.camera_info or self._settings.field_of_view)

    @property
    def posed(self) -> bool:
        """Whether the camera's pose is known."""
        try:
            self.posed_until()
        except InputError:
            return False
        return not self.unplaced

    @property
    def unplaced(self) -> bool:
        """Whether nothing speaks of the camera's pose, so that the fall has to tell it."""
        named = self._settings.ground_frame or self._settings.camera_height
        return not named and self.transforms.root(self.camera_frame) == self.camera_frame

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What is assumed of the lens, for the user."""
        text = (
            f"There is no calibration, so a field of view of {ASSUMED_FIELD_OF_VIEW:g} degrees was "
            "assumed. The object's size hardly depends on it, but its distance does. Give a "
            "calibration or a field_of_view."
        )
        return () if self.calibrated else (text,)

    @property
    def camera_frame(self) -> str:
        """The optical frame's name; empty if nothing names it."""
        described = self.camera_info.frame_id if self.camera_info else ""
        names = (self._settings.camera_frame, self.image_frame, described)
        return next(filter(None, map(frame_name, names)), "")

    @property
    def ground_frame(self) -> str:
        """The name of the frame that results are in."""
        if named := frame_name(self._settings.ground_frame):
            return named
        if self._settings.camera_height and not self._is_taken(STATED_GROUND):
            return STATED_GROUND
        if self._settings.camera_height or self.unplaced:
            return frame_name(self._settings.table_frame)
        return self.transforms.root(self.camera_frame)

    def lens(self, width: int, height: int) -> Lens:
        """The lens of images of this size."""
        settings = self._settings
        if settings.field_of_view and not self._file:
            return from_field_of_view(settings.field_of_view, width, height)
        calibration = self.calibration
        if calibration is None:
            across = np.tan(np.radians(ASSUMED_FIELD_OF_VIEW) / 2) * width / max(width, height)
            return from_field_of_view(2 * np.degrees(np.arctan(across)), width, height)
        guess = any(part.startswith("image_rect") for part in self.image_topic.split("/"))
        rectified = guess if settings.rectified == "auto" else settings.rectified == "rectified"
        return calibration.lens(width, height, rectified)

    def camera_state(self, width: int, height: int, times: np.ndarray) -> CameraState:
        """All about the camera of images of this size, taken at `times` (T,), s."""
        settings = self._settings
        guess = level_pose(ASSUMED_HEIGHT, settings.camera_pitch or ASSUMED_PITCH)
        return CameraState(
            self.lens(width, height),
            np.tile(guess, (len(times), 1, 1)) if self.unplaced else self.poses(times),
            self.ground_frame,
            self.ground_height,
            self._prior(),
            settings.exposure,
            max(settings.readout, 0.0),
            bool(settings.frame_rate),
        )

    def poses(self, times: np.ndarray) -> np.ndarray:
        """(T, 4, 4) from the optical frame to the ground frame, with the table at z = 0."""
        settings = self._settings
        if settings.camera_height:
            pose = level_pose(settings.camera_height, settings.camera_pitch)
            return np.tile(pose, (len(times), 1, 1))
        poses = self.transforms.poses(self.ground_frame, self._named_camera(), times)
        poses[:, 2, 3] -= settings.ground_height
        if settings.ground_frame and (height := np.abs(poses[:, 2, 3]).max()) > MAX_HEIGHT:
            raise InputError(
                f"TF puts '{self.camera_frame}' {height:.0f} m from the plane of "
                f"'{self.ground_frame}'. Publish it in metres, or name a frame near the table."
            )
        return poses

    def stated_pose(self) -> tuple[str, np.ndarray] | None:
        """The ground frame and the camera's pose in it (4, 4), where settings give that pose and
        nobody else's TF has the frame."""
        if not self._settings.camera_height or self._is_taken(self.ground_frame):
            return None
        return self.ground_frame, lift(self.ground_height) @ self.poses(np.zeros(1))[0]

    def posed_until(self) -> float:
        """The time up to which the pose is known, s."""
        if self._settings.camera_height:
            return np.inf
        return self.transforms.known_until(self.ground_frame, self._named_camera())

    def down(self, time: float) -> Direction:
        """The image axis along which things fall; the image's own down while that is unknown."""
        if not self.posed:
            return IMAGE_DOWN
        x, y, _ = -self.poses(np.array([time]))[0, 2, :3]
        return (int(np.sign(x)), 0) if abs(x) > abs(y) else (0, 1 if y >= 0 else -1)

    def problems(self, width: int, height: int, time: float) -> list[str]:
        """All that keeps a drop in images of this size from being measured now."""
        found = []
        try:
            self.lens(width, height)
        except InputError as error:
            found.append(str(error))
        if self.unplaced:
            return found
        try:
            pose = self.poses(np.array([time]))[0]
        except InputError as error:
            return [*found, str(error)]
        return found or list(filter(None, [self.view_problem(pose, width, height)]))

    def view_problem(self, pose: np.ndarray, width: int, height: int) -> str:
        """Why a camera at this pose cannot see the table; empty if it can."""
        where = f"'{self.camera_frame or 'the camera'}' in '{self.ground_frame}'"
        rim = [(x * width, y * height) for x in (0.1, 0.5, 0.9) for y in (0.0, 0.5, 1.0)]
        rays = self.lens(width, height).rays(np.array(rim))
        if (rays @ pose[2, :3]).min() >= 0:
            return (
                f"By the pose of {where}, the camera looks up and cannot see the table, so a "
                f"fall would disagree with gravity. {BODY_FRAME_ADVICE}"
            )
        return ""

    def _prior(self) -> RigPrior:
        settings, prior = self._settings, RigPrior(readout_known=self._settings.readout >= 0)
        if self.calibration is None:
            prior = replace(prior, focal=FOCAL_STDS[not settings.field_of_view])
        if self.unplaced:
            tilt = np.radians(STATED_PITCH_STD if settings.camera_pitch else PITCH_STD)
            return replace(prior, height=np.inf, tilt=float(tilt), anchored=False)
        if settings.camera_height:
            tilt = np.radians(STATED_PITCH_STD)
            return replace(prior, height=STATED_HEIGHT_STD, tilt=float(tilt))
        if self.transforms.is_on_camera(self.ground_frame, self.camera_frame):
            return replace(prior, height=np.inf, tilt=float(np.radians(2 * PITCH_STD)))
        named = settings.ground_frame or settings.ground_height
        return prior if named else replace(prior, height=np.inf)

    def _is_taken(self, frame: str) -> bool:
        """Whether TF has a frame other than as the node hangs it from the camera's."""
        ours = {self.camera_frame, frame_name(self._settings.table_frame)}
        is_parent = any(link[:2] == (frame, self.camera_frame) for link in self.transforms.links())
        return is_parent or not self.transforms.neighbours(frame) <= ours

    def _named_camera(self) -> str:
        if not self.camera_frame:
            raise InputError(
                "Neither the images nor CameraInfo name a TF frame. Set camera_frame, or give "
                "camera_height and camera_pitch."
            )
        return self.camera_frame


def level_pose(height: float, pitch: float) -> np.ndarray:
    """(4, 4) pose of a camera `height` m above the origin that looks along x, `pitch`° down."""
    sin, cos = np.sin(np.radians(pitch)), np.cos(np.radians(pitch))
    return np.array([[0, -sin, cos, 0], [-1, 0, 0, 0], [0, -cos, -sin, height], [0, 0, 0, 1.0]])
