"""From a recording's frames to a clip: find the drop among its descents, and cut it out."""

from dataclasses import replace

import cv2
import numpy as np

from monophysics.capture.ballistics import fit_bounces, level_axes, silhouettes
from monophysics.capture.camera.placing import placed_by_fall
from monophysics.capture.detection.detector import Fall
from monophysics.capture.detection.episodes import SAME_MOMENT
from monophysics.capture.detection.flight import Flight, judge
from monophysics.capture.outcomes import Reason, Refusal
from monophysics.capture.pictures import clip_picture, motion_picture, tracked_picture
from monophysics.capture.segmentation.cropping import Crop
from monophysics.capture.segmentation.masks import object_masks
from monophysics.capture.segmentation.passes import TrackedObject, track_closely, track_roughly
from monophysics.capture.segmentation.stack import StackBuilder
from monophysics.capture.sequence import FrameSequence, stabilised, with_odometry
from monophysics.clip import Clip
from monophysics.pose_path import PosePath

AFTER_IMPACT = 0.1
"""The camera must keep its view for at least this long after the fall, s."""

MAX_ATTEMPTS = 4
"""How many things that came down are followed before a recording is given up."""

FAINT_FALL = 0.25
"""A descent below this share of the likeliest may give a clip, but is not worth a refusal."""

CLOCK_MARGIN = 1.0
"""The stamps replace a regular clock if they lower the cost of the bounces by this much."""

HELD_FRAMES = 3
"""Frames before the release that are cut out too, to place it."""


def examine(whole: FrameSequence) -> Clip | Refusal:
    """The clip of the one drop in a sequence, or why there is none."""
    sequence = stabilised(whole)
    falls, times = sequence.episode.falls, sequence.clocks[0]
    swung = times[-1] < whole.clocks[0][-1]
    if len(times) < 3 or (swung and times[-1] < falls[0].end + AFTER_IMPACT):
        message = (
            "The camera swung away while something came down. Keep the place where the object "
            "lands in view, and move the camera more gently."
        )
        return Refusal("camera_moved", message, falls[0].end, _descents_picture(whole))
    if swung:
        note = "The camera swung away after the impact; the clip ends there."
        sequence = replace(sequence, warnings=(*sequence.warnings, note))
    stacks = StackBuilder(sequence.shots, sequence.masks, sequence.reference, sequence.warps)
    followed: list[TrackedObject] = []
    refusals, attempts = [], 0
    trials = [
        (falls[0], False),
        *[(falls[0], True)] * (not sequence.masks),
        *((f, False) for f in falls[1:]),
    ]
    for fall, leading in trials:
        if attempts == MAX_ATTEMPTS or any(_explains(one, fall) for one in followed):
            continue
        attempts += 1
        rough = track_roughly(stacks.survey(fall), fall, leading)
        if rough is None:
            continue
        outcome = _examine_tracked(sequence, stacks, rough)
        if isinstance(outcome, Clip):
            return outcome
        telling = outcome.reason != "no_drop" and fall.weight >= FAINT_FALL * falls[0].weight
        if outcome.reason in ("several_objects", "slow_motion"):
            return outcome
        # What was followed as one loose thing need not be followed again.
        followed += [rough] * (not rough.track[rough.seed].cut_off and outcome.reason != "no_drop")
        if telling or outcome.reason == "no_drop":
            refusals.append((not telling, outcome))
    if refusals:
        return min(refusals, key=lambda one: one[0])[1]
    message = "Something changed, but no object could be followed."
    reason: Reason = "too_little_seen" if sequence.episode.forced else "no_drop"
    return Refusal(reason, message, falls[0].end, _descents_picture(sequence))


def _examine_tracked(
    sequence: FrameSequence, stacks: StackBuilder, rough: TrackedObject
) -> Clip | Refusal:
    flight = judge(rough, sequence.camera_state, sequence.episode.forced)
    if isinstance(flight, Flight) and not sequence.episode.owns(rough.stack.times[flight.fastest]):
        flight = Refusal("no_drop", "An object bounced after an earlier fall.", rough.fall.end)
    if isinstance(flight, Flight) and _has_company(sequence, stacks, rough, flight):
        message = "Two objects fell at once. Drop one at a time."
        flight = Refusal("several_objects", message, rough.fall.end)
    if isinstance(flight, Refusal):
        return replace(flight, picture=_track_picture(rough))
    frames = range(flight.first - HELD_FRAMES, flight.last + 1)
    patches = [patch for k, patch in rough.track.items() if k in frames]
    corners = np.concatenate([patch.box for patch in patches])
    box = rough.stack.to_sensor(np.array([corners.min(axis=0), corners.max(axis=0)]))
    width = np.median([np.ptp(patch.box, axis=0).mean() for patch in patches]) * rough.stack.unit
    close = track_closely(stacks.close_up(box, float(width)), rough, frames)
    sharper = judge(close, sequence.camera_state, forced=True)
    if isinstance(sharper, Flight) and abs(sharper.fastest - flight.fastest) <= HELD_FRAMES:
        flight = replace(sharper, last=flight.last)
    elif isinstance(sharper, Refusal) and all(patch.cut_off for patch in close.track.values()):
        # A thin arm that reaches out of the image shows only in the close-up.
        reason: Reason = "too_little_seen" if sequence.episode.forced else "no_drop"
        return replace(sharper, reason=reason, picture=_track_picture(close))
    clip = _clip(with_odometry(sequence), close, flight)
    if sequence.camera_state.prior.anchored:
        return clip
    placed = placed_by_fall(clip, sequence.camera_state.timed)
    return placed if isinstance(placed, Clip) else replace(placed, picture=clip_picture(clip))


def _explains(tracked: TrackedObject, fall: Fall) -> bool:
    """Whether a descent is that of a thing which has been followed."""
    hits = []
    for time, box in zip(fall.times, fall.boxes, strict=True):
        patch = tracked.track.get(tracked.stack.index(time))
        low, high = tracked.stack.from_thumbnail(box)
        hits.append(patch is not None and ((patch.box[0] < high) & (low < patch.box[1])).all())
    return bool(np.mean(hits) > 0.6)


def _has_company(
    sequence: FrameSequence, stacks: StackBuilder, ours: TrackedObject, flight: Flight
) -> bool:
    """Whether another of the descents is the drop of a second object, at the same time."""
    stack = ours.stack
    start, end = stack.times[flight.first], stack.times[flight.fastest]
    size = ours.track[ours.seed].size * stack.unit
    rivals = [
        other
        for other in sequence.episode.falls
        if other.start < end + SAME_MOMENT
        and start < other.end + SAME_MOMENT
        and other.weight > 0.4 * ours.fall.weight
        and not _explains(ours, other)
    ]
    for other in rivals[:2]:
        second = track_roughly(stacks.survey(other), other)
        if second is None or second.track[second.seed].size * second.stack.unit < 0.4 * size:
            continue
        theirs = judge(second, sequence.camera_state, False)
        if isinstance(theirs, Refusal) or abs(stack.times[theirs.fastest] - end) > 2 * SAME_MOMENT:
            continue
        gaps = [
            np.linalg.norm(second.stack.to_sensor(second.path[k]) - stack.to_sensor(ours.path[k]))
            for k in range(theirs.first, theirs.fastest + 2)
            if k in second.path and k in ours.path
        ]
        # A shadow or a reflection meets the object where it lands.
        if gaps and min(gaps) > 0.8 * size:
            return True
    return False


def _clip(sequence: FrameSequence, tracked: TrackedObject, flight: Flight) -> Clip:
    stack, camera_state = tracked.stack, sequence.camera_state
    frames = range(flight.first, flight.last + 1)
    found = object_masks(tracked, frames, flight.fastest, camera_state.exposure)
    track = {k: tracked.track[k] for k in found.outlines}
    crop = Crop(stack, track, camera_state.lens, camera_state.poses[flight.first], sequence.warps)
    shape = (len(frames), crop.camera.height, crop.camera.width)
    images = np.empty((*shape, 3), np.uint8)
    masks, hidden = np.zeros(shape, np.uint8), np.ones(shape, bool)
    errors, borrowed = np.zeros(len(frames)), np.zeros(len(frames), bool)
    for at, frame in enumerate(frames):
        view = crop.view(frame)
        images[at] = cv2.cvtColor(view(stack.fine[frame]), cv2.COLOR_BGR2RGB)
        if outline := found.outlines.get(frame):
            masks[at], errors[at], borrowed[at] = (
                view(outline.mask),
                outline.error,
                outline.borrowed,
            )
            hidden[at] = view.off_sensor
        if frame in found.hidden:
            hidden[at] |= view(found.hidden[frame]) > 127
    clocks = [clock[frames.start : frames.stop] for clock in sequence.clocks]
    poses = camera_state.poses[frames.start : frames.stop]
    rows, top = sequence.shots[0].frame.height / crop.pitch, crop.sensor_top
    camera = replace(
        crop.camera,
        path=None if sequence.warps is None else PosePath(clocks[0], poses),
        exposure=found.exposure,
        readout=camera_state.readout / rows,
        stamp_row=top + rows / 2,
    )
    clip = Clip(
        *(
            clocks[0],
            images,
            masks,
            hidden,
            camera,
            camera_state.frame_id,
            camera_state.ground_height,
        ),
        *(sequence.warnings, errors, borrowed, replace(camera_state.prior, rows=rows)),
    )
    if len(clocks) > 1 and clip.whole.any():
        path = camera.path and PosePath(clocks[1], poses)
        other = replace(clip, times=clocks[1], camera=replace(camera, path=path))
        fits = [fit_bounces(silhouettes(one), level_axes(clip.rig.tilt)) for one in (clip, other)]
        if fits[0] and fits[1] and fits[1].cost < fits[0].cost - CLOCK_MARGIN:
            clip = other
    if (shift := np.abs(clip.times - sequence.stamps[frames.start : frames.stop]).max()) > 1e-3:
        note = (
            f"The stamps are up to {1e3 * shift:.0f} ms off the camera's regular clock, which was "
            "used in their place."
        )
        clip = replace(clip, warnings=(*clip.warnings, note))
    return clip


def _track_picture(tracked: TrackedObject) -> np.ndarray:
    images = [np.ascontiguousarray(image[..., ::-1]) for image in tracked.stack.coarse]
    return tracked_picture(images, {k: patch.mask for k, patch in tracked.track.items()})


def _descents_picture(sequence: FrameSequence) -> np.ndarray:
    falls = sequence.episode.falls
    frame = sequence.index(falls[0].end)
    moved = np.zeros((sequence.masks or sequence.shots)[frame].thumbnail.shape[:2], bool)
    for left, top, right, bottom in (box for fall in falls[:MAX_ATTEMPTS] for box in fall.boxes):
        moved[top:bottom, left:right] = True
    return motion_picture(sequence.shots[frame].thumbnail[..., ::-1].copy(), moved)
