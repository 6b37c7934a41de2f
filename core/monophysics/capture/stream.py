"""Find drops in a stream of ROS messages. The node and the command line share it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from monophysics.capture.camera.calibration import from_camera_info
from monophysics.capture.camera.clock import JUDGED_FRAMES, rate_problem
from monophysics.capture.camera.rig import Rig
from monophysics.capture.camera.transforms import CLOCK_JUMP
from monophysics.capture.detection.detector import (
    IMAGE_DOWN,
    LONGEST_FALL,
    Descent,
    Direction,
    FallDetector,
)
from monophysics.capture.detection.episodes import LEAD_IN, Episode, Episodes
from monophysics.capture.detection.timeline import Shot, Timeline
from monophysics.capture.intake import Intake
from monophysics.capture.io.decoding import Frame, FrameError, FrameTooLargeError, header_of
from monophysics.capture.io.replay import BagMessage
from monophysics.capture.outcomes import DetectorView, Refusal, StreamStatus
from monophysics.capture.pictures import motion_picture
from monophysics.capture.recording import Recording, mask_problem, record
from monophysics.capture.snapshots import Snapshot, take_snapshot
from monophysics.capture.wrist import WristForces
from monophysics.errors import InputError
from monophysics.settings.capture import CaptureSettings

Event = Recording | Refusal

BUFFER_BYTES = 600 * 2**20
"""Most memory that a topic's frames may hold. A recording that fills it is closed early."""
GRACE = 1.0
"""How long a closed recording waits for its transforms, calibration, frames and forces, s."""
MASK_DELAY = 2.0
"""How far masks may lag behind their images, s."""
PREVIEW_TIME = 0.15
"""How much of what follows the first impact a preview holds, s."""

_MAX_WARNINGS = 20


class DropStream:
    """Takes messages of rclpy or rosbags, one at a time and from one thread, and never waits.

    Every call that takes a message is cheap, and returns what the message brought to an end. The
    costly work is `Recording.to_clip`. A recording is held back until the transforms cover it, or
    briefly at most. Masks are expected when `settings.mask_topic` is not empty. With `previews`,
    what may be a drop's start is also given as a recording of its own, while the rest is to come.
    `begun` is called with each episode's number as it opens. One event will end it.

    Attributes:
        changed_at: When the last frame that showed any change arrived, s by `time.monotonic`.
    """

    def __init__(
        self,
        settings: CaptureSettings,
        previews: bool = False,
        begun: Callable[[int], None] = lambda _: None,
    ) -> None:
        self._previews = previews
        self._previewed: Descent | None = None
        self._rig = Rig(settings)
        self._images, self._masks = Timeline(), Timeline()
        self._intakes = {
            line: Intake(line, line is self._masks, self._warn, self._forget)
            for line in (self._images, self._masks)
        }
        self._masked = bool(settings.mask_topic)
        self._watched = self._masks if self._masked else self._images
        self._last_change = self.changed_at = -np.inf
        self._wrist = WristForces() if settings.wrench_topic else None
        self._duration = settings.clip_duration
        self._detector: FallDetector | None = None
        self._episodes = Episodes(settings.clip_duration, begun)
        self._closed: list[Episode] = []
        self._ways, self._ways_time = {IMAGE_DOWN}, -np.inf
        self._trigger_end: float | None = None
        self._frame_problem = ""
        self._moved: np.ndarray = np.zeros((1, 1), np.uint8)
        self._warnings: dict[str, str] = {}

    @property
    def camera_frame(self) -> str:
        """The optical frame's name; empty if nothing names it."""
        return self._rig.camera_frame

    @property
    def falling(self) -> bool:
        """Whether something is on its way down."""
        return bool(self._detector and self._detector.falling)

    def snapshot(self) -> Snapshot | None:
        """See `take_snapshot`."""
        masks = self._masks if self._masked else None
        return take_snapshot(self._images, masks, self._rig, self._last_change)

    def stated_pose(self) -> tuple[str, np.ndarray] | None:
        """See `Rig.stated_pose`."""
        return self._rig.stated_pose()

    def on_image(self, message: Any, received: float, topic: str = "") -> list[Event]:
        """Take an Image, a CompressedImage or a packet of video.

        Args:
            message: The frame.
            received: When it arrived, s. Used when the stamps are zero or never change.
            topic: Its resolved topic, which messages name and which tells a rectified image.
        """
        self._rig.image_topic = topic or self._rig.image_topic
        self._rig.transforms.follow(self._rig.image_topic)
        if message is not None:
            self._rig.image_frame = header_of(message).frame_id
        return self._take(self._images, message, received, topic or "the image topic")

    def on_mask(self, message: Any, received: float, topic: str = "") -> list[Event]:
        """Take a mask, raw or compressed, stamped as its image is."""
        if not self._masked:
            return []
        return self._take(self._masks, message, received, topic or "the mask topic")

    def on_camera_info(self, message: Any, topic: str = "") -> list[Event]:
        """Take a CameraInfo. The latest holds, whatever its stamp."""
        old, new = self._rig.camera_info, from_camera_info(message, topic)
        # What was recorded at another resolution needs the calibration that it had.
        resized = old and (old.size, old.binning, old.region) != (new.size, new.binning, new.region)
        events = self.flush() if resized else []
        self._rig.camera_info = new
        return events + self._release()

    def on_tf(self, message: Any, static: bool, topic: str = "") -> list[Event]:
        """Take a TFMessage, of /tf_static or of /tf in any namespace."""
        events = []
        ends = self._rig.camera_frame, self._rig.ground_frame
        if not static and self._rig.transforms.jumps_back(message, ends, topic):
            events = self.flush()
            self._rig.transforms.forget_moving()
        self._rig.transforms.add(message, static, topic)
        return events + self._release()

    def on_wrench(self, message: Any, received: float) -> None:
        """Take a WrenchStamped that arrived at `received`, s."""
        if self._wrist is not None:
            self._wrist.add(message, received)

    def feed(self, item: BagMessage) -> list[Event]:
        """Take a bag's message by its role."""
        if item.role == "warning":
            self._warn(item.message, item.message)
            return []
        if item.role == "wrench":
            self.on_wrench(item.message, item.received)
            return []
        if item.role == "camera_info":
            return self.on_camera_info(item.message, item.topic)
        if item.role in ("tf", "tf_static"):
            return self.on_tf(item.message, item.role == "tf_static", item.topic)
        take = self.on_image if item.role == "image" else self.on_mask
        return take(item.message, item.received, item.topic)

    def trigger(self) -> None:
        """Take whatever comes down within the next `clip_duration` as a drop, however gently."""
        self._trigger_end = self._watched.latest + self._duration

    def flush(self) -> list[Event]:
        """Close what is open: the bag has ended, or the camera has gone silent."""
        if self._detector:
            self._note(self._detector.finish())
        self._detector = None
        self._closed += self._episodes.close_all(self._watched.latest)
        return self._release(force=True) + self._end_trigger()

    def status(self) -> StreamStatus:
        """The present state."""
        images, rig = self._images, self._rig
        present = {"image": images.taken, "camera_info": rig.calibrated}
        present["mask"] = self._masks.taken or not self._masked
        present["tf"] = rig.posed
        missing = tuple(name for name, there in present.items() if not there)
        assumed = ("tf",) if rig.unplaced else ()
        problems = [self._frame_problem]
        if images.taken > JUDGED_FRAMES:
            problems.append(rate_problem(images.interval))
        if images.shots:
            frame = images.shots[-1].frame
            problems += rig.problems(frame.width, frame.height, frame.time)
            if self._masks.shots:
                problems.append(mask_problem(frame, self._masks.shots[-1].frame))
        busy = self._episodes.open or self._closed or self._trigger_end is not None
        return StreamStatus(
            state="waiting" if set(missing) - set(assumed) else "recording" if busy else "watching",
            missing=missing,
            assumed=assumed,
            problem=" ".join(filter(None, problems)),
            frames=images.taken,
            frame_rate=1 / images.interval if images.interval else 0.0,
            lost=images.lost,
            skipped=images.skipped + self._masks.skipped,
            warnings=tuple(self._warnings.values()),
        )

    def view(self) -> DetectorView | None:
        """What the detector saw in the last frame; None before the first."""
        if not self._images.shots:
            return None
        shot = self._images.shots[-1]
        height, width = shot.thumbnail.shape[:2]
        moving = self._detector.moving if self._detector else np.zeros((1, 1), np.uint8)
        moving = cv2.resize(moving, (width, height), interpolation=cv2.INTER_NEAREST)
        image = cv2.cvtColor(shot.thumbnail, cv2.COLOR_BGR2RGB)
        return DetectorView(shot.time, self._rig.camera_frame, image, moving > 0)

    def picture(self) -> np.ndarray | None:
        """(H, W, 3) uint8 RGB: the last frame, red wherever anything has moved; None before it."""
        if not self._images.shots:
            return None
        return motion_picture(self._images.shots[-1].thumbnail[..., ::-1].copy(), self._moved > 0)

    def _take(self, line: Timeline, message: Any, received: float, topic: str) -> list[Event]:
        events: list[Event] = []
        try:
            for shot in self._intakes[line].shots(message, received, topic):
                events += self._add(line, shot, topic)
        except FrameError as error:
            line.skipped += 1
            self._warn(f"skipped {topic}", f"A frame of {topic} was skipped: {error}.")
            problem = f"The frames of {topic} cannot be used: {error}."
            too_large = isinstance(error, FrameTooLargeError)
            if too_large and problem != self._frame_problem:
                events.append(Refusal("too_large", problem, received))
            if too_large or not line.taken:
                self._frame_problem = problem
        return events

    def _add(self, line: Timeline, shot: Shot, topic: str) -> list[Event]:
        self._frame_problem = ""
        events = self._restart_if_broken(line, shot.frame, topic)
        if shot.time <= line.latest:
            line.skipped += 1
            self._warn(f"repeated {topic}", f"{topic} repeats a stamp; such frames are skipped.")
            return events
        line.append(shot)
        if line is self._watched:
            events += self._watch(shot)
        if line.bytes > BUFFER_BYTES and (self._episodes.open or self._closed):
            self._warn("memory", "A recording filled the frame buffer and was closed early.")
            self._closed += self._episodes.close_early(shot.time)
            events += self._release(force=True)
        events += self._release() + self._preview()
        needed = [episode.start for episode in self._episodes.open + self._closed]
        recent = shot.time - LONGEST_FALL - LEAD_IN - MASK_DELAY * (line is not self._watched)
        line.trim(min([recent, *needed]), BUFFER_BYTES if needed else BUFFER_BYTES // 2)
        return events

    def _forget(self, line: Timeline, topic: str) -> None:
        line.clear()
        self._detector = None if line is self._watched else self._detector
        self._warnings.pop(f"repeated {topic}", None)

    def _restart_if_broken(self, line: Timeline, frame: Frame, topic: str) -> list[Event]:
        """Start afresh if a frame does not follow on from the last."""
        if not line.shots:
            return []
        last = line.shots[-1].frame
        jumped = line.jumps_back(frame.time)
        resized = (frame.width, frame.height) != (last.width, last.height)
        if not (jumped or resized or line.resumes(frame.time)):
            return []
        events = self.flush() if line is self._watched or jumped or resized else []
        if jumped:
            self._rig.transforms.forget_moving(after=frame.time + CLOCK_JUMP)
            self._warn("jump", "Time jumped back; the search for drops started afresh.")
        if resized:
            self._warn("size", f"The resolution of {topic} changed; the search started afresh.")
        if jumped or resized:
            line.clear()
        return events

    def _watch(self, shot: Shot) -> list[Event]:
        if self._trigger_end == -np.inf:
            self._trigger_end = shot.time + self._duration
        if self._detector is None:
            self._detector = FallDetector(shot.time, shot.thumbnail)
            self._last_change, self.changed_at = shot.time, shot.arrived
            return []
        self._note(self._detector.step(shot.time, shot.thumbnail, self._ways_down(shot.time)))
        if self._detector.last_motion == shot.time:
            self._last_change, self.changed_at = shot.time, shot.arrived
        moving = self._detector.moving
        self._moved = moving | self._moved if moving.shape == self._moved.shape else moving
        self._closed += self._episodes.close_due(shot.time, self._detector)
        expired = self._trigger_end is not None and shot.time > self._trigger_end
        return self._end_trigger() if expired else []

    def _note(self, descents: list[Descent]) -> None:
        for descent in sorted(descents, key=lambda one: -one.weight):
            forced = self._trigger_end is not None and descent.travel > 0.2 * descent.width
            if forced or (self._detector and self._detector.is_fall(descent)):
                self._episodes.add(descent, forced)
        if self._episodes.open and self._episodes.open[-1].forced:
            self._trigger_end = None

    def _end_trigger(self) -> list[Event]:
        if self._trigger_end is None:
            return []
        self._trigger_end = None
        message = (
            f"Nothing came down in the {self._duration:g} s after the trigger. Release the object "
            "sooner and in view, or raise clip_duration."
        )
        return [Refusal("too_little_seen", message, max(self._watched.latest, 0.0), self.picture())]

    def _ways_down(self, time: float) -> set[Direction]:
        """Gravity's way in the image, and the image's own down, in case the pose is wrong."""
        if abs(time - self._ways_time) > 0.25:
            self._ways, self._ways_time = {IMAGE_DOWN, self._rig.down(time)}, time
        return self._ways

    def _release(self, force: bool = False) -> list[Event]:
        """Turn into recordings the closed episodes that have all they need, or cannot wait."""
        events: list[Event] = []
        while self._closed:
            episode = self._closed[0]
            weighed = not (self._wrist and self._wrist.lags(episode.falls[0].start))
            overdue = force or self._watched.latest > episode.end + GRACE
            if not (overdue or (weighed and self._is_known(episode.end))):
                break
            del self._closed[0]
            events.append(self._record(episode))
        return events

    def _preview(self) -> list[Event]:
        """The start of the one open episode, once for each descent that becomes its likeliest."""
        open_ = self._episodes.open
        if not self._previews or self._closed or len(open_) != 1:
            return []
        # The fingers that let go often come down before the object does.
        fall = open_[0].falls[0]
        end = fall.end + PREVIEW_TIME
        if fall is self._previewed or not (self._watched.latest >= end and self._is_known(end)):
            return []
        self._previewed = fall
        start = self._record(replace(open_[0], falls=list(open_[0].falls), end=end))
        return [replace(start, preview=True)] if isinstance(start, Recording) else []

    def _is_known(self, time: float) -> bool:
        """Whether the frames, their poses and their calibration have come up to a time, s."""
        try:
            return (
                min(self._rig.posed_until(), self._images.latest) >= time and self._rig.calibrated
            )
        except InputError:
            return False

    def _record(self, episode: Episode) -> Event:
        shots = self._images.between(episode.start, episode.end + self._images.interval / 2)
        masks = self._masks.between(episode.start, episode.end) if self._masked else None
        event = record(episode, shots, masks, self._rig, tuple(self._warnings.values()))
        if isinstance(event, Refusal):
            return replace(event, episode=episode.number)
        if self._wrist is None:
            return event
        return replace(event, wrist=self._wrist.between(episode.start, episode.end))

    def _warn(self, key: str, text: str) -> None:
        if len(self._warnings) < _MAX_WARNINGS:
            self._warnings.setdefault(key, text)
