"""From a recording's frames to a clip: find the drop among its descents, and cut it out."""

from dataclasses import replace

import cv2
import numpy as np

from monophysics.capture.camera.clock import ON_TIME
from monophysics.capture.camera.placing import placed_by_fall
from monophysics.capture.outcomes import Reason, Refusal
from monophysics.capture.pictures import clip_picture, motion_picture, tracked_picture
from monophysics.capture.segmentation.background import clean_background
from monophysics.capture.segmentation.cropping import Crop
from monophysics.capture.segmentation.cuts import Segmenter
from monophysics.capture.segmentation.masks import (
    close_cuts,
    exposure_seen,
    final_outlines,
    with_uncertain_start,
)
from monophysics.capture.segmentation.occluders import with_occluders
from monophysics.capture.segmentation.stack import Stacks
from monophysics.capture.sequence import FrameSequence, stabilised, with_odometry
from monophysics.capture.tracking.candidates import MAX_TRACKS, best_candidate
from monophysics.capture.tracking.flight import Candidate, DropFrames
from monophysics.machine.cores import map_on_threads
from monophysics.records.clip import Clip
from monophysics.records.pose_path import PosePath

AFTER_IMPACT = 0.1
"""The camera must keep its view for at least this long after the fall, s."""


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
    stacks = Stacks(sequence)
    best = best_candidate(stacks)
    if best is None:
        message = "Something moved, but no loose object was seen in it."
        reason: Reason = "too_little_seen" if sequence.episode.forced else "no_drop"
        return Refusal(reason, message, falls[0].end, _descents_picture(sequence))
    if isinstance(best.outcome, Refusal):
        return replace(best.outcome, stamp=falls[0].end, picture=_track_picture(stacks, best))
    clip = _clip(stacks, best, best.outcome)
    if sequence.camera_state.prior.anchored:
        return clip
    placed = placed_by_fall(clip, sequence.camera_state.timed)
    return placed if isinstance(placed, Clip) else replace(placed, picture=clip_picture(clip))


def _clip(stacks: Stacks, candidate: Candidate, flight: DropFrames) -> Clip:
    sequence = with_odometry(replace(stacks.sequence, clocks=[candidate.times]))
    camera_state, frames = sequence.camera_state, range(flight.first, flight.last + 1)
    corners = np.vstack([cut.box for k, cut in candidate.track.items() if k in frames])
    box = np.array([corners.min(axis=0), corners.max(axis=0)])
    stack = stacks.close_up(box, candidate.size, candidate.times)
    background = clean_background(stack, candidate.track)
    fall, segmenter = range(flight.fastest + 1), Segmenter(stack, (background, background))
    track = with_uncertain_start(candidate.track, fall[flight.first :])
    cuts = with_uncertain_start(close_cuts(segmenter, track, frames), fall)
    exposure = camera_state.exposure
    if exposure < 0:
        exposure = 0.0 if stack.has_masks else exposure_seen(cuts, stack.times)
    outlines = with_occluders(stack, final_outlines(stack, cuts, background, exposure), background)
    crop = Crop(stack, cuts, camera_state.lens, camera_state.poses[flight.first], sequence.warps)
    shape = (len(frames), crop.camera.height, crop.camera.width)
    images = np.empty((*shape, 3), np.uint8)
    masks, hidden = np.zeros(shape, np.uint8), np.ones(shape, bool)
    errors, blurred = np.zeros(len(frames)), np.zeros(len(frames), bool)

    def undistort(at: int, frame: int) -> None:
        view = crop.view(frame)
        images[at] = cv2.cvtColor(view(stack.image(frame)), cv2.COLOR_BGR2RGB)
        if outline := outlines.get(frame):
            masks[at], hidden[at] = (
                view(outline.mask),
                view.off_sensor | (view(outline.hidden) > 127),
            )
            errors[at], blurred[at] = outline.error, outline.blurred

    map_on_threads(undistort, range(len(frames)), frames)
    times, poses = candidate.times[frames], camera_state.poses[frames]
    rows, top = sequence.shots[0].frame.height / crop.pitch, crop.sensor_top
    camera = replace(
        crop.camera,
        path=None if sequence.warps is None else PosePath(times, poses),
        exposure=exposure,
        readout=camera_state.readout / rows,
        stamp_row=top + rows / 2,
    )
    return Clip(
        times,
        images,
        masks,
        hidden,
        camera,
        camera_state.frame_id,
        camera_state.ground_height,
        warnings=sequence.warnings + _clock_warning(times, sequence.stamps[frames]),
        mask_errors=errors,
        borrowed=blurred,
        rig=replace(camera_state.prior, rows=rows),
    )


def _clock_warning(times: np.ndarray, stamps: np.ndarray) -> tuple[str, ...]:
    shift = np.abs(times - stamps).max()
    note = (
        f"The stamps are up to {1e3 * shift:.0f} ms off the camera's regular clock, which was used "
        "in their place."
    )
    return (note,) if shift > ON_TIME else ()


def _track_picture(stacks: Stacks, candidate: Candidate) -> np.ndarray:
    stack = stacks.survey(np.inf)
    images, masks = {}, {}
    for frame, cut in candidate.track.items():
        mask = cut.on_stack(stack, cut.mask.view(np.uint8)) > 0
        if mask.any():
            images[frame], masks[frame] = stack.image(frame)[..., ::-1].copy(), mask
    return tracked_picture(images, masks) if masks else _descents_picture(stacks.sequence)


def _descents_picture(sequence: FrameSequence) -> np.ndarray:
    falls = sequence.episode.falls
    frame = sequence.index(falls[0].end)
    moved = np.zeros((sequence.masks or sequence.shots)[frame].thumbnail.shape[:2], bool)
    for left, top, right, bottom in (box for fall in falls[:MAX_TRACKS] for box in fall.boxes):
        moved[top:bottom, left:right] = True
    return motion_picture(sequence.shots[frame].thumbnail[..., ::-1].copy(), moved)
