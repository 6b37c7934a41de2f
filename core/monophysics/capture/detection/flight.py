"""Decide from a track whether the object was dropped, and when its free fall began."""

from dataclasses import dataclass

import numpy as np

from monophysics.capture.camera.rig import BODY_FRAME_ADVICE, CameraState
from monophysics.capture.detection.descent import (
    Descent,
    Run,
    measure,
    picture_follows,
    runs,
)
from monophysics.capture.detection.detector import STEP
from monophysics.capture.outcomes import Refusal
from monophysics.capture.segmentation.passes import TrackedObject
from monophysics.capture.segmentation.patch import Track
from monophysics.capture.segmentation.stack import Stack
from monophysics.material import GRAVITY

FALLING_ENERGY = 0.45
"""A drop has at least this share of the kinetic energy that its descent releases."""
IMPACT_BRAKING = 0.6
"""An impact slows the object by at least this many g."""
SUDDEN = 2.0
"""An impact slows the object by at least this many times the acceleration of its fall."""

SIZES = (0.008, 1.2)
"""Of the smallest and the largest object, m."""

REST_SPEED, REST_TIME, LIFT_SPEED = 0.04, 0.15, 0.25
"""What was so slow for so long, in impact speeds and s, and is then so fast, was picked up."""

MIN_HEIGHT = 0.03
"""A drop is at least as fast as a fall from this height, m."""
MIN_AREA = 80
"""Smallest object, px^2."""
AREA_JUMP = 1.35
"""A falling object's area seldom changes by this factor from one frame to the next."""
MIN_DESCENT = 0.15
"""Shortest fall, in object sizes."""
OFF_PARABOLA = 0.04
"""How far a frame of free fall may lie from the parabola, in object sizes."""
VANISHED = 0.3
"""An object of which less than this share is left in view at the impact was not seen to land."""
LATE_PEAK = 0.15
"""The highest speed may come this long after the detector saw the fall end, s."""
RELEASE_MARGIN = 0.003
"""Allowance for the error of a release's time, s."""

_LANDED_UNSEEN = (
    "An object fell, but most of it was hidden or out of the image when it landed. "
    "Clear the camera's view of that place."
)


@dataclass(frozen=True)
class Flight:
    """The frames of a drop.

    Attributes:
        first: The first one in free fall.
        fastest: The last one before the table slows the object.
        last: The last one that shows it left alone.
    """

    first: int
    fastest: int
    last: int


def judge(tracked: TrackedObject, camera_state: CameraState, forced: bool) -> Flight | Refusal:
    """The flight in a track, or why there is none. A `forced` one need not look like a drop."""
    stack, track, fall = tracked.stack, tracked.track, tracked.fall
    pose = camera_state.poses[tracked.seed]
    descent = measure(stack, track, fall, camera_state.lens, pose)
    doubts = []
    for run in runs(descent, fall.start - stack.times[0], fall.end + LATE_PEAK - stack.times[0]):
        doubt = _not_an_object(stack, track, descent, run)
        if not doubt and _sinks_from_sight(track, descent, run):
            return Refusal("too_little_seen", _LANDED_UNSEEN, fall.end)
        if not (doubt or forced):
            doubt = _not_dropped(
                descent,
                run,
                pose[2, 3] if np.isfinite(camera_state.prior.height) else 0.0,
                _lasts(stack, track, descent, run),
            )
        if doubt:
            doubts.append(doubt)
            continue
        if not descent.upright:
            message = "The fall disagrees with the direction of gravity by the camera's pose."
            return Refusal("not_falling_down", f"{message} {BODY_FRAME_ADVICE}", fall.end)
        if lack := _unseen(track, descent.frames, run):
            if run.peak - run.begin < 2 and not forced:
                doubts.append("Something came down, but too briefly to be told from other motion.")
                continue
            return Refusal("too_little_seen", lack, fall.end)
        fastest = run.peak + run.lag
        samples = _release(descent, run.begin, fastest), fastest, _left_alone(track, descent, run)
        return Flight(*descent.frames[list(samples)].tolist())
    doubts.append("Something moved, but it did not come down.")
    return Refusal("too_little_seen" if forced else "no_drop", doubts[0], fall.end)


def _not_an_object(stack: Stack, track: Track, descent: Descent, run: Run) -> str:
    """Why the track is not of one loose object that comes down; empty if it is."""
    frames, last = descent.frames, min(run.stop, len(descent.frames) - 1)
    if descent.depth[last] - descent.depth[run.begin] < MIN_DESCENT * descent.size:
        return "Something moved, but it came down by little of its size."
    if descent.cut_above[run.peak + run.lag : last + run.lag + 1].all():
        return "Something came down, but it still reached out of the image, as an arm does."
    whole = [i for i in frames[run.begin : run.peak + 1] if not track[i].cut_off]
    areas = [track[i].area for i in whole]
    if areas and np.median(areas) * stack.unit**2 < MIN_AREA:
        return "Something came down, but it is too small in the image."
    jumps = (np.abs(np.diff(np.log(areas))) > np.log(AREA_JUMP)).sum()
    steps = [(frames[k], frames[k + run.lag]) for k in range(run.begin, run.peak + 1)][-3:]
    steps = [step for step in steps if not (track[step[0]].cut_off or track[step[1]].cut_off)]
    borne_out = stack.given or not steps or any(picture_follows(stack, track, *s) for s in steps)
    borrowed = np.mean([track[i].borrowed for i in frames[run.begin : last + 1]])
    if jumps > len(areas) / 3 or borrowed > 0.5 or not borne_out:
        return "Something changed, but not as one object that comes down."
    return ""


def _sinks_from_sight(track: Track, descent: Descent, run: Run) -> bool:
    """Whether it gains speed steadily and then shrinks away, which slows its centre gently."""
    believed = [track[k] for k in descent.frames[run.begin :] if not track[k].borrowed]
    later = descent.frames[run.stop + run.lag + 1 :]
    if len(believed) < 2 or not all(track[k].borrowed for k in later) or not _is_steady(run):
        return False
    return bool(believed[-1].area * AREA_JUMP < believed[0].area and not believed[-1].cut_off)


def _lasts(stack: Stack, track: Track, descent: Descent, run: Run) -> bool:
    """Whether the thing neither comes from nowhere at speed nor vanishes after it has stopped."""
    ends = descent.frames[[0, -1]]
    edges = [
        k in (0, len(stack.times) - 1)
        or min(*track[k].box[0], *(stack.shape[::-1] - track[k].box[1])) < 1.5 * track[k].size
        for k in ends
    ]
    comes = edges[0] or run.speeds[: run.peak + 1].min() < 0.5 * run.speeds[run.peak]
    stays = edges[1] or descent.times[-1] - run.moments[run.peak] > LATE_PEAK
    return bool(comes and (stays or run.stop == len(run.speeds)))


def _not_dropped(descent: Descent, run: Run, camera_height: float, lasts: bool) -> str:
    """Why the motion is not a first fall; empty if it is. The height is 0 if unknown, m."""
    speeds, moments, top = run.speeds, run.moments, run.speeds[run.peak]
    before = speeds[: run.begin]
    # Under a pose that is upside down, the true fall looks like a rise, and its bounce like a fall.
    reversed_at_once = (before[-2 - run.lag :] < -top).sum() > run.lag
    if reversed_at_once or ((before > 0.8 * top).any() and (before < -0.3 * top).any()):
        return "An object bounced after an earlier fall."
    braking = top - speeds[run.stop] if run.stop < len(speeds) else np.inf
    braking /= _slowing_time(run, _last_above(run, 0.9))
    if run.stop < len(moments) and _steady_then_sudden(run, braking):
        return ""
    if lasts and (
        _falls_to_table(descent, run, camera_height, braking) or _is_abrupt(descent, run)
    ):
        return ""
    return (
        "An object moved, but not as one that falls freely and hits the table: it was lowered, "
        "slid or carried. If it was dropped, check the stamps or the frame rate."
    )


def _last_above(run: Run, share: float) -> int:
    """The last of a run's speeds that is at least this share of its highest."""
    fast = run.speeds[run.begin : run.stop] >= share * run.speeds[run.peak]
    return run.begin + int(np.flatnonzero(fast)[-1])


def _slowing_time(run: Run, fast: int) -> float:
    """From one of a run's speeds to its stop, s. A stop between two frames slows two steps."""
    if run.stop == len(run.moments):
        return STEP
    return float(run.moments[run.stop - 1 : run.stop + 1].mean() - run.moments[fast])


def _falls_to_table(descent: Descent, run: Run, camera_height: float, braking: float) -> bool:
    """Whether it gains and loses speed as a drop does, at the distance that the table gives."""
    soon = descent.times < run.moments[min(run.stop, len(run.moments) - 1)] + 0.25
    lowest = descent.lowest[run.peak :][soon[run.peak :]].max(initial=0)
    if not (descent.upright and camera_height > 0 and lowest > 0):
        return False
    metre, last = lowest / camera_height, _last_above(run, 0.9)
    # The last fast step may hold the impact, and so be slower than the object was.
    steps = [max(last - 1, run.begin), last]
    reached = np.interp(run.moments[steps], descent.times, descent.depth)
    heights = (reached - descent.depth[: run.begin + 1].min()) / metre
    falls = ((run.speeds[steps] / metre) ** 2 > 2 * GRAVITY * FALLING_ENERGY * heights).any()
    quick = (run.speeds[run.peak] / metre) ** 2 > 2 * GRAVITY * MIN_HEIGHT
    return bool(falls and quick and braking / metre > IMPACT_BRAKING * GRAVITY)


def _is_abrupt(descent: Descent, run: Run) -> bool:
    """Whether it gains speed as a thing of a likely size does, and loses it much faster."""
    if run.peak == run.begin:
        return False
    # An arm gains speed fastest at first, so the run's first half counts too.
    ends = run.peak + 1, max((run.begin + run.peak) // 2 + 1, run.begin + 2)
    gain = max(
        np.polyfit(run.moments[run.begin : k], run.speeds[run.begin : k], 1)[0] for k in ends
    )
    if not SIZES[0] * gain < GRAVITY * descent.size < SIZES[1] * gain:
        return False
    late, top = _last_above(run, 0.8), run.speeds[run.peak]
    # An arm cruises at its top speed, and a fall does not.
    cruise = run.moments[run.begin : late + 1][run.speeds[run.begin : late + 1] >= 0.8 * top]
    if gain * np.ptp(cruise) > top:
        return False
    lost = run.speeds[late] - run.speeds[run.stop] if run.stop < len(run.speeds) else np.inf
    return bool(lost > SUDDEN * gain * _slowing_time(run, late))


def _steady_then_sudden(run: Run, braking: float) -> bool:
    """Steady acceleration and a sudden stop, whatever the scale.

    Such a drop goes on to the fit, which can say that the table or the clock is wrong.
    """
    if not _is_steady(run):
        return False
    speeds, moments = (values[run.begin : run.peak + 1] for values in (run.speeds, run.moments))
    # A hand or an arm spends as long slowing down as speeding up.
    over = run.moments[run.stop] - moments[-1] < 0.7 * np.ptp(moments) + np.diff(moments).max()
    return bool(over and braking > 2.5 * np.polyfit(moments, speeds, 1)[0])


def _is_steady(run: Run) -> bool:
    """Whether it gains speed at one rate, up to its highest."""
    speeds, moments = (values[run.begin : run.peak + 1] for values in (run.speeds, run.moments))
    if len(speeds) < 4 or speeds[-1] < 1.3 * speeds[0]:
        return False
    line = np.polyfit(moments, speeds, 1)
    return bool(np.abs(np.polyval(line, moments) - speeds).max() < 0.1 * speeds[-1])


def _unseen(track: Track, frames: np.ndarray, run: Run) -> str:
    """What is missing for a fit; empty if nothing is."""
    areas = np.array([patch.area for patch in track.values()])
    after = run.stop + run.lag + 1
    if after > len(frames):
        return (
            "An object fell, but its impact was not seen: it left the image, went behind "
            "something, or the recording ended. Aim the camera at where it lands."
        )
    gap = np.diff(frames[run.peak : after]).max() > 2
    # One frame may be too blurred to cut; several in a row show only a sliver.
    gap |= all(track[frame].borrowed for frame in frames[run.stop : after + 2])
    if gap or areas[run.stop : after].min() < VANISHED * areas[: run.peak + run.lag + 1].max():
        return _LANDED_UNSEEN
    if all(patch.cut_off for patch in track.values()):
        return "An object fell, but was never wholly in the image. Move the camera back."
    return ""


def _left_alone(track: Track, descent: Descent, run: Run) -> int:
    """The last sample before the object is picked up, or is lost from sight for good."""
    top, last, still_since = run.speeds[run.peak], len(descent.frames) - 1, np.inf
    rested = None
    for sample in range(run.stop, len(run.speeds)):
        speed = abs(run.speeds[sample])
        still_since = min(still_since, run.moments[sample]) if speed < REST_SPEED * top else np.inf
        if run.moments[sample] - still_since > REST_TIME:
            rested = sample
        elif rested and speed > LIFT_SPEED * top:
            last = rested
            break
    while last > run.stop + run.lag and track[descent.frames[last]].borrowed:
        last -= 1
    return last


def _release(descent: Descent, begin: int, last: int) -> int:
    """The first sample in free fall, given those from `begin` to `last` in which it moves fast."""
    times, depth = descent.times, descent.depth
    tolerance = OFF_PARABOLA * descent.size
    begin = max(min(begin, last - 2), 0)
    if last - begin < 2:
        return begin
    last -= last - begin > 3  # It may touch the table already.
    while True:
        curve = np.polyfit(times[begin : last + 1], depth[begin : last + 1], 2)
        errors = np.abs(np.polyval(curve, times) - depth)
        if errors[begin : last + 1].max() < tolerance or last - begin < 5:
            break
        begin += 1
    first = begin
    while first and errors[first - 1] < tolerance:
        first -= 1
    if curve[0] <= 0 or descent.frames[first] == 0:
        return first
    # Before the parabola's top the object either rose, or was held.
    top = -curve[1] / (2 * curve[0])
    early = times < top
    early[: max(first - 2, 0)] = False
    if not early.any():
        return first
    if_held = np.abs(depth[early] - np.polyval(curve, top)).sum() + 0.1 * tolerance
    if early[0] and errors[early].sum() <= if_held:
        return first
    return max(first, min(int(np.searchsorted(times, top + RELEASE_MARGIN)), begin))
