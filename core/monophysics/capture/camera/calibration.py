"""A camera's intrinsics and lens, from CameraInfo, a calibration file or a field of view."""

from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from monophysics.errors import InputError
from monophysics.settings.yaml_file import read_yaml

_REMEDY = "The camera needs calibrating (the ROS package camera_calibration does it)."
_FISHEYE_MODELS = ("equidistant", "fisheye", "kannala_brandt4", "kannala_brandt")
_RADIAL_MODELS = ("plumb_bob", "rational_polynomial", "brown_conrady", "radtan")
_MAX_OFFSET = 0.11  # of the principal point along both sides, in image sizes; lenses have 0.03
_FOCAL_SHARES = (0.15, 30.0)  # of the long side: a fisheye has 0.25, and a long telephoto lens 15
_MAX_ASPECT = 0.05  # of ln of the focal lengths' ratio; calibrations of square pixels have 0.01
_FISHEYE_REACH, _MAX_TANGENTIAL = 1.5, 0.02
_MAX_BENDING = 0.5  # of a ray half way to the corner
_ECHOED_KEYS = {"width": "image_width", "height": "image_height", "k": "camera_matrix"}
_ECHOED_KEYS |= {"d": "distortion_coefficients", "p": "projection_matrix"}
_UNREAD = ("roi", "binning_x", "binning_y")  # in any file but an echoed message
_FILE_KEYS = (
    "image_width",
    "image_height",
    "camera_matrix",
    "distortion_model",
    "distortion_coefficients",
    "projection_matrix",
)


@dataclass(frozen=True)
class Lens:
    """How the images that arrive were formed.

    Attributes:
        matrix: (3, 3) intrinsics, px.
        distortion: OpenCV's coefficients: 4 for a fisheye, else 14.
        fisheye: Whether the model is the equidistant one.
    """

    matrix: np.ndarray
    distortion: np.ndarray = field(default_factory=lambda: np.zeros(14))
    fisheye: bool = False

    def undistort(self, pixels: np.ndarray) -> np.ndarray:
        """Where image pixels (N, 2) would be with the same matrix and no distortion, px."""
        points = np.asarray(pixels, np.float64).reshape(-1, 1, 2)
        if self.fisheye:
            ideal = cv2.fisheye.undistortPoints(points, self.matrix, self.distortion, P=self.matrix)
        else:
            criteria = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 50, 1e-3)
            ideal = cv2.undistortPointsIter(
                points, self.matrix, self.distortion, np.eye(3), self.matrix, criteria
            )
        return ideal.reshape(-1, 2)

    def rays(self, pixels: np.ndarray) -> np.ndarray:
        """Optical-frame points (N, 3) at a depth of 1 m that are seen at `pixels` (N, 2)."""
        ideal = self.undistort(pixels)
        return np.column_stack([ideal, np.ones(len(ideal))]) @ np.linalg.inv(self.matrix).T

    def source_pixels(self, matrix: np.ndarray, width: int, height: int) -> np.ndarray:
        """(height, width, 2) float32: the image pixel behind each pixel of a pinhole camera."""
        model: Any = cv2.fisheye if self.fisheye else cv2
        maps = model.initUndistortRectifyMap(
            self.matrix, self.distortion, np.eye(3), matrix, (width, height), cv2.CV_32FC1
        )
        return np.stack(maps, axis=-1)


@dataclass(frozen=True)
class Calibration:
    """What sensor_msgs/CameraInfo says, of the whole unbinned sensor.

    Attributes:
        source: The topic or file, for messages.
        frame_id: The optical frame, if it is named.
        size: Width and height, px.
        matrix: K, 9 numbers.
        model: The distortion model's name.
        distortion: D.
        projection: P, 12 numbers.
        binning: Along x and y; 0 means 1.
        region: x, y, width and height of the region of interest, unbinned px; all 0 for the whole.
        region_moves: Whether rectifying moves the region (REP 104's `do_rectify`).
        stated: Whether the user gave it, and no driver.
    """

    source: str
    frame_id: str
    size: tuple[int, int]
    matrix: np.ndarray
    model: str
    distortion: np.ndarray
    projection: np.ndarray
    binning: tuple[int, int] = (0, 0)
    region: tuple[int, int, int, int] = (0, 0, 0, 0)
    region_moves: bool = False
    stated: bool = False

    def lens(self, width: int, height: int, rectified: bool) -> Lens:
        """The lens of images of this size.

        Raises:
            InputError: The camera is not calibrated, or not for this size.
        """
        matrix: np.ndarray = self.matrix.reshape(3, 3).copy()
        if rectified and self.projection.any():
            matrix = self.projection.reshape(3, 4)[:, :3].copy()
        if not (np.isfinite(matrix).all() and matrix[0, 0] > 0 and matrix[1, 1] > 0):
            raise InputError(f"{self.source} gives no focal length (K is zero). {_REMEDY}")
        matrix[2] = 0, 0, 1
        centre = matrix[:2, 2].copy()
        binning = np.maximum(self.binning, 1)
        window = self.region[2:] if all(self.region[2:]) else self.size
        if rectified and self.region_moves and window != self.size and self.distortion.any():
            raise InputError(
                f"{self.source} has a region of interest, and does not say where it lies in the "
                "rectified image. Use the camera's raw image topic."
            )
        if (np.abs(np.divide(window, binning) - (width, height)) < 1).all():
            matrix[:2, 2] -= self.region[:2]
            # A binned pixel's centre is the middle of its block.
            matrix[:2, 2] -= (binning - 1) / 2
            matrix[:2] /= binning[:, None]
        elif self.size != (width, height):
            raise InputError(
                f"{self.source} is for {self.size[0]}x{self.size[1]} images, with binning "
                f"{binning[0]}x{binning[1]}, but the images are {width}x{height}. "
                "The camera needs calibrating at this resolution."
            )
        self._check_centre(centre)
        self._check_focal(matrix[[0, 1], [0, 1]] * binning, np.array([width, height]) * binning)
        if rectified:
            return Lens(matrix)
        lens = self._distorting(matrix)
        self._check_distortion(lens, np.hypot(width / matrix[0, 0], height / matrix[1, 1]) / 2)
        return lens

    def _check_focal(self, focals: np.ndarray, size: np.ndarray) -> None:
        given = f"{self.source} has focal lengths of {focals[0]:.4g} and {focals[1]:.4g} px"
        if not _FOCAL_SHARES[0] < focals[0] / size.max() < _FOCAL_SHARES[1]:
            raise InputError(
                f"{given}, which no lens has for an image of {size.max()} px. They may be a "
                f"placeholder, or in mm. {_REMEDY}"
            )
        if abs(np.log(focals[0] / focals[1])) > _MAX_ASPECT and not self.stated:
            raise InputError(
                f"{given}. They differ, as when a calibration is scaled to another aspect ratio. "
                f"{_REMEDY} If its pixels are truly not square, give it as a calibration file."
            )

    def _check_distortion(self, lens: Lens, reach: float) -> None:
        """`reach` is from the image's centre to its corner, in focal lengths."""
        if lens.fisheye or not lens.distortion.any():
            return
        given = f"{self.source} has the distortion {self.distortion.round(4).tolist()}"
        first, _, *tangential = lens.distortion[:4]
        # A lens that wide has a strong barrel under this model, and no lens is that tilted.
        wide = reach > _FISHEYE_REACH and first > -0.1
        if not lens.distortion[4:].any() and (wide or np.abs(tangential).max() > _MAX_TANGENTIAL):
            raise InputError(
                f"{given}, which is a fisheye's and no '{self.model}' lens's. Set its "
                "distortion_model to equidistant, or calibrate the camera again."
            )
        ray = np.array([[reach / 2, 0, 1.0]])
        bent = cv2.projectPoints(ray, np.zeros(3), np.zeros(3), np.eye(3), lens.distortion)[0]
        if not abs(bent[0, 0, 0] / ray[0, 0] - 1) < _MAX_BENDING:
            raise InputError(f"{given}, which no lens has. {_REMEDY}")

    def _check_centre(self, centre: np.ndarray) -> None:
        """A matrix of another resolution moves the principal point along the image's diagonal."""
        shares = centre / np.maximum(self.size, 1)
        offsets = shares - 0.5
        scaled = (offsets > _MAX_OFFSET).all() or (offsets < -_MAX_OFFSET).all()
        if all(self.size) and (scaled or (np.abs(offsets) > 0.5).any()):
            width, height = np.rint(2 * centre)
            raise InputError(
                f"{self.source} has its principal point at ({centre[0]:.0f}, {centre[1]:.0f}) in "
                f"{self.size[0]}x{self.size[1]} images, so the calibration is for another size, "
                f"about {width:.0f}x{height:.0f}. Calibrate the camera at this resolution. If its "
                "images are cropped, give the whole sensor's size and the crop as the roi."
            )

    def _distorting(self, matrix: np.ndarray) -> Lens:
        model = self.model.strip().lower().replace(" ", "_")
        count = len(self.distortion)
        if not np.isfinite(self.distortion).all():
            raise InputError(f"{self.source} has distortion that is not finite. {_REMEDY}")
        padded = np.pad(self.distortion, (0, 14))
        if model in _FISHEYE_MODELS and not padded[4:].any():
            return Lens(matrix, padded[:4], fisheye=True)
        if not self.distortion.any() or (model in _RADIAL_MODELS and 4 <= count <= 14):
            return Lens(matrix, padded[:14])
        raise InputError(
            f"{self.source} has the distortion model '{self.model}' with {count} coefficients. "
            "Use plumb_bob, rational_polynomial or equidistant, or give rectified images."
        )


def from_camera_info(message: Any, topic: str) -> Calibration:
    """Read a CameraInfo of ROS 2, or of ROS 1, whose matrices have capital names."""
    k, d, p = (
        np.array(getattr(message, name if hasattr(message, name) else name.upper()), np.float64)
        for name in "kdp"
    )
    roi = message.roi
    return Calibration(
        source=topic or "CameraInfo",
        frame_id=message.header.frame_id,
        size=(message.width, message.height),
        matrix=k,
        model=message.distortion_model,
        distortion=d,
        projection=p,
        binning=(message.binning_x, message.binning_y),
        region=(roi.x_offset, roi.y_offset, roi.width, roi.height),
        region_moves=bool(roi.do_rectify),
    )


def from_field_of_view(degrees: float, width: int, height: int) -> Lens:
    """An ideal lens with this horizontal field of view."""
    focal = width / 2 / np.tan(np.radians(degrees) / 2)
    return Lens(np.array([[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]]))


def load_calibration(path: Path) -> Calibration:
    """Read the YAML of ROS's camera_calibration, of Kalibr, or of `ros2 topic echo` on CameraInfo.

    Raises:
        InputError: It cannot be read, or a key is missing or malformed.
    """
    content = _as_camera_calibration(read_yaml(path, first=True), path)

    def numbers(key: str, count: int | None, default: list[float] | None = None) -> np.ndarray:
        value = content.get(key)
        if value is None and default is None:
            raise InputError(f"{path} is not a ROS calibration file: it has no {key}.")
        value = default if value is None else value
        found: np.ndarray
        try:
            found = np.array(value["data"] if isinstance(value, dict) else value, float).ravel()
        except (KeyError, TypeError, ValueError):
            found = np.array([np.nan])
        if not np.isfinite(found).all() or count not in (None, len(found)):
            wanted = "a number" if count == 1 else f"{count or 'a list of'} numbers under 'data'"
            raise InputError(f"{path}: {key} must be {wanted}.")
        return found

    for key in map(str, content):
        near = get_close_matches(key, _FILE_KEYS, n=1, cutoff=0.9)
        if near and near[0] not in content:
            raise InputError(f"{path} has the unknown key '{key}'. Did you mean '{near[0]}'?")
    x, y, width, height = map(int, numbers("roi", 4, [0] * 4))
    return Calibration(
        source=str(path),
        frame_id="",
        matrix=numbers("camera_matrix", 9),
        size=(int(numbers("image_width", 1)[0]), int(numbers("image_height", 1)[0])),
        model=str(content.get("distortion_model") or "plumb_bob"),
        distortion=numbers("distortion_coefficients", None, []),
        projection=numbers("projection_matrix", 12, [0.0] * 12),
        binning=(int(numbers("binning_x", 1, [0])[0]), int(numbers("binning_y", 1, [0])[0])),
        region=(x, y, width, height),
        stated=True,
    )


def _as_camera_calibration(content: dict[Any, Any], path: Path) -> dict[Any, Any]:
    """A file's content under the keys of camera_calibration. Of Kalibr's cameras, the first."""
    if "k" in content or "K" in content:
        roi = content.get("roi")
        keys = ("x_offset", "y_offset", "width", "height")
        region = [roi.get(key, 0) for key in keys] if isinstance(roi, dict) else None
        renamed = {_ECHOED_KEYS.get(str(key).lower(), key): value for key, value in content.items()}
        return renamed | {"roi": region}
    content = {key: value for key, value in content.items() if key not in _UNREAD}
    camera = content.get("cam0", content)
    if not (isinstance(camera, dict) and "intrinsics" in camera and "camera_matrix" not in camera):
        return content
    try:
        (fx, fy, cx, cy), (width, height) = camera["intrinsics"], camera["resolution"]
        if camera.get("camera_model", "pinhole") != "pinhole":
            raise ValueError
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"{path} is Kalibr's, but not of a pinhole camera with four intrinsics and a "
            "resolution. Calibrate with the model pinhole-radtan or pinhole-equi."
        ) from error
    return {
        "image_width": width,
        "image_height": height,
        "camera_matrix": [fx, 0, cx, 0, fy, cy, 0, 0, 1],
        "distortion_model": camera.get("distortion_model"),
        "distortion_coefficients": camera.get("distortion_coeffs"),
    }
