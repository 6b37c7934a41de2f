"""Ordinary drops that a first guess gets wrong: carried in, fast, tossed, blurred or changing."""

from dataclasses import replace
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from ball_scene import (
    CAMERA,
    EPOCH,
    HEIGHT,
    PLAIN,
    RADIUS,
    Scene,
    centre_errors,
    dropped,
    frames,
    item,
    only_clip,
    overlap,
    pictures,
    raw_image,
    rig,
    span,
    true_masks,
)
from test_real_world_drops import LIVELY, SKIN

from monophysics.bounces.fitting import fit_bounces, level_axes
from monophysics.bounces.silhouettes import silhouettes
from monophysics.capture.stream import DropStream
from monophysics.capture.tracking.candidates import _is_clearer
from monophysics.capture.tracking.flight import Candidate, DropFrames
from monophysics.records.clip import Clip
from monophysics.settings.capture import CaptureSettings


def carried_in(time):
    """Down into view, a pause, and the release at time 0."""
    share = np.clip((time + 0.7) / 0.4, 0, 1)
    return dropped()(time) + np.array([0, 0, 0.2 * (1 - share**2 * (3 - 2 * share))])


def carrying_hand(image, time):
    column, row = np.rint(CAMERA.project(carried_in(min(time, 0)))).astype(int)
    gap = 18 + round(12 * np.clip((time + 0.02) / 0.08, 0, 1))
    cv2.line(image, (column, row - 34), (column + 90, row - 90), SKIN, 24)
    for side in (-1, 1):
        cv2.line(image, (column + side * gap, row - 30), (column + side * gap, row), SKIN, 7)
    return cv2.line(image, (column - gap, row - 30), (column + gap, row - 30), SKIN, 10)


def test_a_hand_that_carries_the_object_in_is_not_taken_for_its_fall():
    scene = Scene((carried_in,), span(-0.7, 0.4, 30), paint=carrying_hand)
    clip = only_clip(rig() + frames(scene))
    assert -0.04 < clip.times[0] - EPOCH < 0.07
    assert np.median(overlap(clip, scene)) > 0.94


@pytest.mark.parametrize(("flight", "replaces"), [((0, 3, 8), False), ((10, 15, 19), True)])
def test_a_larger_track_replaces_a_drop_only_as_an_account_of_that_fall(flight, replaces):
    times, corners = np.arange(20) / 60, np.array([[-0.5], [0.5]])

    def candidate(size, frames):
        centres = np.column_stack([np.full(20, 50.0), 300 * times])
        track = {
            k: SimpleNamespace(frame=k, centre=at, size=size, box=at + size * corners, error=0.01)
            for k, at in enumerate(centres)
        }
        return Candidate(track, times, 1.0, DropFrames(*frames))

    assert _is_clearer(candidate(40, flight), candidate(20, (10, 15, 19)), times) == replaces


def test_a_descent_before_the_fall_does_not_use_up_the_preview():
    def lowered_beside(image, time):
        row = round(np.interp(time, (-0.6, -0.4), (15, 60)))
        return cv2.rectangle(image, (20, row - 14), (44, row), (30, 30, 30), -1)

    stream = DropStream(CaptureSettings(), previews=True)
    messages = rig() + frames(Scene((dropped(),), span(-0.7, 0.4, 60), paint=lowered_beside))
    previews = [event for one in messages for event in stream.feed(one) if event.preview]
    assert [isinstance(one.to_clip(), Clip) for one in previews] == [False, True]


def test_a_thick_cable_across_the_landing_place_hides_no_impact():
    def cable(image, _):
        return cv2.line(image, (80, 60), (118, HEIGHT), (25, 25, 25), 6)

    clip = only_clip(rig() + frames(Scene(paint=cable)))
    assert clip.times[-1] - EPOCH == pytest.approx(PLAIN.times[-1])
    assert np.median(overlap(clip)) > 0.95
    missed = (true_masks(clip) > 0.9) & (clip.masks < 25)
    assert (missed & ~clip.hidden).sum(axis=(1, 2)).max() < 0.05 * np.pi * 15**2


def test_a_fall_from_two_metres_hardly_gains_speed_and_is_a_drop():
    scene = Scene((dropped(height=2.0, bounce=0.2),), span(0.55, 0.9, 120))
    clip = only_clip(rig() + frames(scene))
    assert clip.times[0] - EPOCH < 0.61
    assert np.median(overlap(clip, scene)) > 0.94


def test_a_dark_ball_that_never_leaves_its_place_is_cut_out_whole():
    scene = Scene((dropped(height=0.12, bounce=0.4),), span(0.04, 0.22), colour=(45, 30, 15))
    clip = only_clip(rig() + frames(scene))
    assert len(clip.times) >= 10
    assert overlap(clip, scene).min() > 0.9


def test_a_ball_that_is_blurred_to_thrice_its_length_stays_round():
    scene = Scene((dropped(height=0.9, bounce=0.6, x=1.1),), span(0.2, 1.0, 30), exposure=0.033)
    clip = only_clip(rig() + frames(scene))
    boxes = np.array([cv2.boundingRect((mask > 127).view("u1")) for mask in clip.masks[clip.whole]])
    assert clip.blurred[clip.whole].sum() > 3
    assert np.abs(np.log(boxes[:, 3] / boxes[:, 2])).max() < 0.3  # its streak has ln 3


def test_a_small_tossed_ball_that_bounces_across_the_image_is_one_drop():
    path = dropped(height=0.35, bounce=0.85, x=1.0, y=0.4, drift=(0, -0.3))
    scene = Scene((path,), span(0, 2.6, 30), exposure=0.008)
    clip = only_clip(rig() + frames(scene))
    assert clip.times[0] - EPOCH < 0.1 and clip.times[-1] - EPOCH > 1.5
    assert np.median(centre_errors(clip, scene)) < 0.7


def test_a_turn_that_shows_a_new_colour_keeps_the_mask():
    def turned(image, time):
        column = CAMERA.project(PLAIN.paths[0](time))[0] + 16 - 300 * max(time - 0.18, 0)
        share = (PLAIN.mask(time) * (np.arange(image.shape[1]) > column))[..., None]
        return (1 - share) * image + share * image[..., ::-1]

    clip = only_clip(rig() + frames(Scene(paint=turned)))
    assert clip.times[-1] - EPOCH == pytest.approx(PLAIN.times[-1])
    assert overlap(clip).min() > 0.92


def test_a_limb_that_falls_with_the_object_is_part_of_it():
    def limbed(image, time):
        column, row = np.rint(CAMERA.project(PLAIN.paths[0](time))).astype(int)
        return cv2.line(image, (column + 10, row), (column + 48, row - 16), PLAIN.colour, 9)

    clip = only_clip(rig() + frames(Scene(paint=limbed)))
    widths = [cv2.boundingRect((mask > 127).view("u1"))[2] for mask in clip.masks]
    assert np.median(widths) == pytest.approx(15 + 48 + 4, abs=4)


def test_a_video_that_leaves_out_every_sixth_frame_gets_its_clock_back():
    shots = pictures(replace(LIVELY, times=span(-0.03, 0.85, 30)))
    kept = [image for index, (_, image) in enumerate(shots) if index % 6 != 5]
    stamps = EPOCH + np.arange(len(kept)) / 25
    clip = only_clip(
        rig()
        + [item("image", raw_image(*pair), pair[1]) for pair in zip(kept, stamps, strict=True)]
    )
    bounces = fit_bounces(silhouettes(clip), level_axes(0.0))
    assert bounces.residual < 0.02
    assert bounces.size == pytest.approx(2 * RADIUS, rel=0.05)
    assert "regular clock" in clip.warnings[0]
