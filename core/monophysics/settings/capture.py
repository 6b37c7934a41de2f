"""Settings of reading frames and finding drops."""

from dataclasses import dataclass

from monophysics.settings.declare import setting


@dataclass(frozen=True)
class CaptureSettings:
    """The group `capture`."""

    ground_frame: str = setting(
        "",
        "TF frame of the results, whose plane z = 0 is about the table. Empty: the root of the "
        "camera's TF tree, and the table is wherever the object lands.",
        flag="--ground-frame",
    )
    ground_height: float = setting(
        0.0,
        "About how high the table is above the ground frame's z = 0, m. The fall corrects it.",
        bounds=(-100.0, 100.0),
        flag="--ground-height",
    )
    image_topic: str = setting(
        "", "Image topic in a bag. Empty: its only colour or mono camera.", flag="--image-topic"
    )
    camera_info_topic: str = setting(
        "",
        "CameraInfo topic in a bag. Empty: the one nearest to the image topic.",
        flag="--camera-info-topic",
    )
    mask_topic: str = setting(
        "", "Topic of the object's masks. Empty: segment the images.", flag="--mask-topic"
    )
    camera_frame: str = setting(
        "",
        "The camera's optical TF frame. Empty: the images' frame, or else CameraInfo's.",
        flag="--camera-frame",
    )
    rectified: str = setting(
        "auto",
        "Whether the images are already rectified. auto: yes for a topic named image_rect*.",
        choices=("auto", "rectified", "raw"),
        flag="--rectified",
    )
    clip_duration: float = setting(
        1.5,
        "Longest time recorded after a fall is recognised, s.",
        bounds=(0.2, 10.0),
        flag="--clip-duration",
    )
    calibration: str = setting(
        "",
        "ROS calibration file (YAML), used in place of CameraInfo.",
        flag="--calibration",
    )
    field_of_view: float = setting(
        0.0,
        "Horizontal field of view of a camera with no calibration, degrees. 0: 65 is assumed.",
        bounds=(0.0, 170.0),
        flag="--field-of-view",
    )
    camera_height: float = setting(
        0.0,
        "Height of the camera above the table, used in place of TF, m. 0: by TF or the fall.",
        bounds=(0.0, 100.0),
        flag="--camera-height",
    )
    camera_pitch: float = setting(
        0.0,
        "How far the camera looks down from level, degrees. Used where TF is not.",
        bounds=(-45.0, 90.0),
        flag="--camera-pitch",
    )
    frame_rate: float = setting(
        0.0,
        "Rate at which a video or a folder of frames was filmed, Hz. 0: the video's own stamps.",
        bounds=(0.0, 2000.0),
        flag="--frame-rate",
    )
    exposure: float = setting(
        -1.0,
        "The camera's exposure time, s. Negative: measure it from the blur.",
        bounds=(-1.0, 0.1),
        flag="--exposure",
    )
    readout: float = setting(
        -1.0,
        "A rolling shutter's time from the first row to the last, s. 0: a global shutter. "
        "Negative: fit it.",
        bounds=(-1.0, 0.1),
        flag="--readout",
    )
    table_frame: str = setting(
        "monophysics_table",
        "Name of the frame on the table that a drop shows. The node publishes it; with no TF, the "
        "results are in it.",
        flag="--table-frame",
    )
    wrench_topic: str = setting(
        "",
        "WrenchStamped topic of a wrist sensor, whose step at the release gives the mass. "
        "A fit.mass or fit.density must agree with it. Empty: none.",
        flag="--wrench-topic",
    )
