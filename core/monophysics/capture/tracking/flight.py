"""What a track's likeliest motion says: which frames show a drop, or why none do."""

from dataclasses import dataclass

import numpy as np

from monophysics.bounces.silhouettes import CENTRE_ERROR
from monophysics.bounces.sizes import USUAL_SIZE
from monophysics.capture.camera.rig import BODY_FRAME_ADVICE, CameraState
from monophysics.capture.detection.detector import Direction
from monophysics.capture.outcomes import Reason, Refusal
from monophysics.capture.segmentation.cuts import Cut
from monophysics.capture.sequence import FrameSequence
from monophysics.capture.tracking.following import Track
from monophysics.capture.tracking.motion import Explanation, Explanations, MotionMode, explain
from monophysics.capture.tracking.skips import CHOICE_COST, clock_with_skips

STAMP_ERROR = 0.001
"""Standard deviation of a sighting's time, s."""
CENTRE_GAIN = 1.3
"""The error that an uncertain outline adds to its centre, over its own."""
CLOCK_COST = 1.0
"""Log odds against the second of a sequence's clocks."""
DROP_COST = 1.0
"""Log odds against a drop beforehand: hands come down more often than objects fall."""
UNCLEAR_ERROR = 0.03
"""A track whose best outlines are worse than this is hardly of a loose object, in its sizes."""
LARGE_SIZE = 0.5
"""Of an object that falls slowly at a frame rate that the user has stated, m."""
MIN_SIZE = 10
"""Of the object in the image, px."""
ALONG_GRAVITY = 0.4
"""Least cosine between gravity in the image and the image axis along which the object fell."""
# An impact counts as unseen if less than this share of the object shows for more than a frame,
MIN_SEEN_SHARE = 0.5
# or if the object is not found for this long although nothing hides it, s.
MAX_LOST_TIME = 0.3
MAX_FRAME_GAP = 0.11  # s around the impact; in a longer one, a soft body can land and recover
# An object that stays below REST_SPEED for REST_TIME, and then exceeds LIFT_SPEED, was picked up.
REST_SPEED, LIFT_SPEED = 0.04, 0.25  # impact speeds
REST_TIME = 0.15  # s

_CARRIED = (
    "An object moved, but not as one that falls freely and hits the table: it was lowered, slid or "
    "carried. If it was dropped, check the stamps or the frame rate."
)
_LANDED_UNSEEN = (
    "An object fell, but its impact was not seen: it left the image, went behind something, or the "
    "recording ended. Aim the camera at where it lands, and clear its view of that place."
)
_FRAMES_LOST = (
    "An object fell, but the frames of {:.2f} s around its impact were lost. Publish the images "
    "reliably and with a deeper queue, or compressed, and drop it again."
)


@dataclass(frozen=True)
class DropFrames:
    """The frames of a drop.

    Attributes:
        first: The first one in free fall.
        fastest: The last one before the table slows the object.
        last: The last one that shows it left alone.
    """

    first: int
    fastest: int
    last: int


@dataclass(frozen=True)
class Candidate:
    """A track and its verdict.

    Attributes:
        track: The object.
        times: (T,) of all frames, on the clock that explains it best, s.
        log_odds: Of a free fall, against any other motion.
        outcome: Its flight, or why it gives none.
    """

    track: Track
    times: np.ndarray
    log_odds: float
    outcome: DropFrames | Refusal

    @property
    def size(self) -> float:
        """Typical diameter of the disc of its area, px."""
        return float(np.median([cut.size for cut in self.track.values()]))


def judge(track: Track, sequence: FrameSequence, way: Direction) -> Candidate:
    """Judge a track as a fall along `way`, an image axis along which something came down."""
    frames, cuts = np.array(list(track)), list(track.values())
    camera_state, forced, times = sequence.camera_state, sequence.episode.forced, sequence.clocks[0]

    def refused(log_odds: float, reason: Reason, message: str) -> Candidate:
        reason = "too_little_seen" if forced and reason == "no_drop" else reason
        return Candidate(track, times, log_odds, Refusal(reason, message, float(times[frames[0]])))

    if len(frames) < 4:
        return refused(-np.inf, "no_drop", "Something came down, but too briefly to be followed.")
    places, upright = _in_upright_plane(track, camera_state, way)
    times, found = _likeliest_clock(track, places, sequence)
    moments, carried = times[frames], found.carried
    fall = min(filter(None, (found.landed, found.falling)), key=lambda one: one.cost)
    unclear = np.quantile([cut.error for cut in cuts], 0.2) / UNCLEAR_ERROR
    log_odds = carried.cost - fall.cost - DROP_COST - float(unclear) ** 4
    if forced and log_odds < 0:
        fastest = int(carried.velocities[:-2, 0].argmax())
        return Candidate(track, times, log_odds, DropFrames(*frames[[0, fastest, -1]].tolist()))
    if log_odds < 0:
        return refused(log_odds, "no_drop", _CARRIED)
    if np.median([cut.size for cut in cuts]) < MIN_SIZE:
        message = (
            f"Something fell, but it is under {MIN_SIZE} pixels across. Move the camera closer."
        )
        return refused(log_odds, "no_drop", message)
    if not upright:
        message = "The fall disagrees with the direction of gravity by the camera's pose."
        return refused(log_odds, "not_falling_down", f"{message} {BODY_FRAME_ADVICE}")
    if fall is found.falling:
        return refused(log_odds, "too_little_seen", _LANDED_UNSEEN)
    if all(cut.cut_off for cut in cuts):
        message = "An object fell, but was never wholly in the image. Move the camera back."
        return refused(log_odds, "too_little_seen", message)
    first, impact = (
        int((fall.modes == mode).argmax()) for mode in (MotionMode.FALLING, MotionMode.CONTACT)
    )
    if not _is_seen(cuts, moments, impact):
        return refused(log_odds, "too_little_seen", _LANDED_UNSEEN)
    around = np.diff(times[frames[max(impact - 3, 0)] : frames[: impact + 2][-1] + 1])
    if around.max() > max(MAX_FRAME_GAP, 2.5 * np.median(np.diff(times))):
        return refused(log_odds, "too_little_seen", _FRAMES_LOST.format(around.max()))
    first *= first > 1  # one frame alone does not show that the object was held
    last = _left_alone(fall, moments, impact)
    return Candidate(
        track, times, log_odds, DropFrames(*frames[[first, impact - 1, last]].tolist())
    )


def _likeliest_clock(
    track: Track, places: np.ndarray, sequence: FrameSequence
) -> tuple[np.ndarray, Explanations]:
    """The frames' times (T,) under which a track's `places` (N, 2) are best explained, and how."""
    frames, clocks = np.array(list(track)), sequence.clocks
    errors = np.hypot(CENTRE_ERROR, [CENTRE_GAIN * cut.error for cut in track.values()])
    # A mask that gains or loses a piece from one frame to the next has moved its centre too.
    jumps = np.abs(np.diff(np.log([cut.size for cut in track.values()])))
    errors = np.hypot(errors, np.maximum(np.append(jumps, 0), np.append(0, jumps)) / 2)
    costs = [CLOCK_COST * index for index in range(len(clocks))]
    if (skipping := clock_with_skips(clocks[0], frames, places, errors)) is not None:
        clocks, costs = [*clocks, skipping], [*costs, CHOICE_COST]
    speeds = np.linalg.norm(np.gradient(places, clocks[0][frames], axis=0), axis=1)
    errors, sizes = (
        np.hypot(errors, STAMP_ERROR * speeds),
        _likely_sizes(track, sequence.camera_state),
    )
    found = [explain(clock[frames], places, errors, sizes) for clock in clocks]
    best = int(np.argmin(np.add(costs, [one.least_cost for one in found])))
    return clocks[best], found[best]


def _in_upright_plane(
    track: Track, camera_state: CameraState, way: Direction
) -> tuple[np.ndarray, bool]:
    """(N, 2) the centres, down and sideways in object sizes, as if all were at one range.

    Also returns whether `way` is the way of gravity by the camera's pose. If not, it is taken as
    down.
    """
    cuts = list(track.values())
    centres, sizes = np.array([cut.centre for cut in cuts]), np.array([cut.size for cut in cuts])
    rays, beside = (camera_state.lens.rays(centres + shift) for shift in ((0, 0), way[::-1]))
    middle, down = np.median(rays, axis=0), -camera_state.poses[cuts[0].frame][2, :3]
    in_image = down[:2] - middle[:2] * down[2]
    upright = bool(in_image @ way > ALONG_GRAVITY * np.linalg.norm(in_image))
    down = down if upright else np.array([*way, 0.0])
    forward = middle - (middle @ down) * down
    forward /= np.linalg.norm(forward) + 1e-9
    axes = np.column_stack([down, np.cross(down, forward)])
    places, next_to = (
        one @ axes / np.maximum(one @ forward, 0.05)[:, None] for one in (rays, beside)
    )
    return places / np.median(sizes * np.linalg.norm(next_to - places, axis=1)), upright


def _likely_sizes(track: Track, camera_state: CameraState) -> list[float]:
    """The usual size, m, and any that the table or the user's word on the frame rate allows."""
    sizes = [USUAL_SIZE, *[LARGE_SIZE] * camera_state.timed]
    if camera_state.prior.anchored:
        cut = max(track.values(), key=lambda one: one.centre @ one.window.down)
        ray, beside = camera_state.lens.rays(cut.centre + np.array([[0, 0], [cut.size, 0]]))
        pose, angle = camera_state.poses[cut.frame], np.linalg.norm(ray - beside)
        on_table = angle * pose[2, 3] / (angle / 2 - pose[2, :3] @ ray)
        sizes += [on_table] * bool(on_table > 0 and np.isfinite(camera_state.prior.height))
    return sizes


def _is_seen(cuts: list[Cut], times: np.ndarray, impact: int) -> bool:
    """Whether a track shows enough of its sighting `impact` and of what follows."""
    sizes, shares = np.array([(cut.size, cut.seen_share) for cut in cuts]).T
    usual = np.median(sizes[:impact][-5:])
    # What is mostly hidden is also taken for smaller than it is.
    half = shares * (sizes / usual) ** 2 > MIN_SEEN_SHARE
    # Beyond the image's edge, nothing shows where the table is.
    shown = (shares > (1 + MIN_SEEN_SHARE) / 2) | (half & [not cut.cut_off for cut in cuts])
    before, after = np.flatnonzero(shown[:impact]), impact + np.flatnonzero(shown[impact:])
    if not len(before) or len(after) < 2:
        return False
    hidden = after[0] - before[-1] > 1
    limit = 2.5 * np.median(np.diff(times)) if hidden else MAX_LOST_TIME
    return bool(times[after[0]] - times[before[-1]] < limit)


def _left_alone(fall: Explanation, times: np.ndarray, impact: int) -> int:
    """The last sighting before the object is picked up, or the track strays from it."""
    speeds = np.abs(fall.velocities[:, 0]) / fall.velocities[:impact, 0].max(initial=1e-9).clip(
        1e-9
    )
    end = int(np.count_nonzero(fall.modes != MotionMode.LOST))
    rested, still_since = None, np.inf
    for index in range(impact, end):
        still_since = min(still_since, times[index]) if speeds[index] < REST_SPEED else np.inf
        if times[index] - still_since > REST_TIME:
            rested = index
        elif rested and speeds[index] > LIFT_SPEED:
            return rested
    return end - 1
