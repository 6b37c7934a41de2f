from dataclasses import replace

import cv2
import numpy as np
import pytest
from ball_scene import (
    BACKDROP,
    CAMERA,
    EPOCH,
    HEIGHT,
    PLAIN,
    RADIUS,
    WIDTH,
    Scene,
    camera_info,
    centre_errors,
    compressed_image,
    dropped,
    frames,
    item,
    only_clip,
    outcomes,
    overlap,
    plain_clip,
    raw_image,
    rig,
    span,
    transform,
    true_masks,
)
from hypothesis import given
from hypothesis import strategies as st

from monophysics.capture.segmentation.outline import coverage
from monophysics.capture.stream import DropStream
from monophysics.errors import InputError
from monophysics.settings.capture import CaptureSettings

DARK = (35, 35, 35)


def gripper(image, time):
    gap = 21 + round(12 * np.clip((time + 0.05) / 0.08, 0, 1))
    for side in (-1, 1):
        cv2.line(image, (100 + side * gap, 0), (100 + side * gap, 48), DARK, 6)
    return image


def flicker(image, time):
    return image * (1 + 0.1 * np.sin(200 * time))


def bands(image, time):
    return image * (1 + 0.06 * np.sin(200 * time + np.arange(HEIGHT) / 15))[:, None, None]


def passing_arm(image, time):
    return cv2.rectangle(image, (WIDTH, 20), (round(190 - 130 * (time + 0.1)), 34), DARK, -1)


def mono(image, time):
    return image.mean(axis=2, keepdims=True).repeat(3, axis=2)


def lowered(time):
    share = np.clip(time / 0.35, 0, 1)
    return np.array([0.55, 0, 0.2 - (0.2 - RADIUS) * share**2 * (3 - 2 * share)])


def slid(time):
    time = np.clip(time, 0, 0.3)
    return np.array([0.8 - 1.5 * time + 2.5 * time**2, 0, RADIUS])


def carried(time):
    return np.array([0.55, 0.1 - 0.5 * time, 0.2 - 0.3 * time])


def test_a_held_ball_is_followed_from_its_release_to_the_end():
    clip = plain_clip()
    assert -0.001 < clip.times[0] - EPOCH < 0.04
    assert clip.times[-1] - EPOCH == pytest.approx(PLAIN.times[-1])
    assert overlap(clip).min() > 0.95
    assert centre_errors(clip).max() < 0.3  # perspective alone moves the centroid by 0.2 px
    assert (clip.frame_id, clip.warnings) == ("table", ())
    red, _, blue = clip.images[clip.masks == 255].mean(axis=0)
    assert red > 3 * blue


SCENES = {
    "falls into view": Scene((dropped(height=0.36),), span(-0.1, 0.42)),
    "already falling": Scene(times=span(0.06, 0.35)),
    "thrown": Scene((dropped(y=0.1, drift=(0.1, -0.6)),), span(0, 0.35)),
    "20 Hz": Scene(times=span(-0.19, 0.4, 20)),
    "120 Hz": Scene(times=span(-0.05, 0.28, 120)),
    "lost and jittered": Scene(
        times=tuple(np.delete(PLAIN.times, [9, 14, 15]) + 0.003 * np.sin(range(25)))
    ),
    "gripper": Scene(paint=gripper),
    "flicker": Scene(paint=flicker),
    "banded flicker": Scene(paint=bands),
    "passing arm": Scene(paint=passing_arm),
    "mono": Scene(paint=mono),
    "white": Scene(colour=(235, 235, 235)),
    "black": Scene(colour=DARK),
    "colour of the table": Scene(colour=tuple(1.3 * BACKDROP[-30:].mean(axis=(0, 1))[::-1])),
}


@pytest.mark.parametrize("name", SCENES)
def test_one_drop_with_good_masks(name):
    scene = SCENES[name]
    clip = only_clip(rig() + frames(scene))
    assert clip.times[0] - EPOCH > -0.005
    assert clip.times[-1] - EPOCH == pytest.approx(scene.times[-1])
    assert set(clip.times.round(6)) <= set(np.add(scene.times, EPOCH).round(6))
    # Shading takes these two through the background's own colour.
    camouflaged = name in ("white", "colour of the table")
    assert overlap(clip, scene).mean() > (0.9 if camouflaged else 0.94)


def test_a_shadow_that_stays_under_the_fall_does_not_swell_the_mask():
    scene = Scene(light=(-0.5, 0.1, 1))
    assert overlap(only_clip(rig() + frames(scene)), scene).min() > 0.96


def test_what_lies_off_the_sensor_is_hidden():
    clip = only_clip(rig() + frames(SCENES["falls into view"]))
    top = round(clip.camera.matrix[1, 2] - CAMERA.matrix[1, 2])
    assert clip.masks[:2, top].any()
    assert clip.hidden[:, :top].all()
    assert not clip.hidden[:, top:].any()


def test_motion_blur_neither_grows_nor_moves_the_mask():
    scene = Scene(exposure=0.008, times=span(0, 0.27))
    clip = only_clip(rig() + frames(scene))
    excess = (clip.masks / 255 - true_masks(clip, scene)).sum(axis=(1, 2))
    outline = 2 * np.pi * 15
    assert abs(excess.mean()) / outline < 0.15
    errors = centre_errors(clip, scene)
    assert errors[:10].max() < 0.35
    assert errors.max() < 0.6  # At the impact, the smear folds back on itself.


@pytest.mark.parametrize("turns", [1, 2])
def test_a_camera_on_its_side_or_upside_down(turns):
    roll = np.eye(4)
    roll[:2, :2] = np.linalg.matrix_power([[0, -1], [1, 0]], turns)
    width, height = (HEIGHT, WIDTH) if turns == 1 else (WIDTH, HEIGHT)
    matrix = np.array([220, 0, (width - 1) / 2, 0, 220, (height - 1) / 2, 0, 0, 1])
    items = [
        item("tf_static", transform(CAMERA.pose @ roll)),
        item("camera_info", camera_info(width=width, height=height, k=matrix)),
        *frames(encode=lambda image, time: raw_image(np.rot90(image, turns).copy(), time)),
    ]
    assert centre_errors(only_clip(items)).max() < 0.3


def test_a_large_object_is_scaled_down():
    def encode(image, time):
        return compressed_image(cv2.resize(image[:, 70:130], None, fx=14, fy=14), time)

    matrix = np.array([220 * 14, 0, 30 * 14 - 0.5, 0, 220 * 14, 80 * 14 - 0.5, 0, 0, 1])
    info = item("camera_info", camera_info(width=60 * 14, height=160 * 14, k=matrix))
    clip = only_clip([*rig(), info, *frames(Scene(times=span(0, 0.3, 30)), encode)])
    assert 150 < (clip.masks[0] > 127).any(axis=0).sum() < 360
    assert centre_errors(clip).max() < 3


@pytest.mark.parametrize("path", [lowered, slid, carried])
def test_lowered_slid_or_carried_is_no_drop(path):
    (refusal,) = outcomes(rig() + frames(Scene((path,), span(-0.1, 0.5, 30))))
    assert refusal.reason == "no_drop"


@pytest.mark.parametrize("paint", [gripper, flicker, bands, passing_arm])
def test_a_held_object_is_no_drop_whatever_else_changes(paint):
    (refusal,) = outcomes(
        rig() + frames(Scene((lambda _: lowered(0),), span(-0.1, 0.4, 30), paint=paint))
    )
    assert refusal.reason == "no_drop"


def test_a_trigger_takes_a_gentle_descent_or_says_that_nothing_came():
    def triggered(path):
        stream = DropStream(CaptureSettings(clip_duration=0.5))
        stream.trigger()
        items = rig() + frames(Scene((path,), span(-0.1, 0.5, 30)))
        return [event for one in items for event in stream.feed(one)] + stream.flush()

    (recording,) = triggered(lowered)
    assert len(recording.to_clip().times) > 8
    (refusal,) = triggered(lambda _: lowered(0))
    assert "after the trigger" in refusal.message


def test_two_objects_at_once_are_refused():
    scene = Scene((dropped(y=0.09), dropped(y=-0.09, height=0.21)))
    (refusal,) = outcomes(rig() + frames(scene))
    assert refusal.reason == "several_objects"


def wall_from(row):
    return lambda image, _: cv2.rectangle(image, (50, row), (150, HEIGHT), (70, 60, 30), -1)


@pytest.mark.parametrize(
    "scene",
    [
        Scene((dropped(x=0.27, height=0.28),)),
        Scene((dropped(x=0.3, height=0.26),)),
        Scene(paint=wall_from(80)),
        Scene(times=span(0, 0.17)),
    ],
    ids=["lands below the image", "lands half below it", "lands behind a wall", "the bag ends"],
)
def test_an_unseen_impact_is_said_to_be_so(scene):
    (refusal,) = outcomes(rig() + frames(scene))
    assert refusal.reason == "too_little_seen"


def test_a_drop_whose_frames_were_lost_around_the_impact_gives_no_clip():
    (refusal,) = outcomes(rig() + frames(Scene(times=span(-0.1, 0.14) + span(0.26, 0.5))))
    assert refusal.reason == "too_little_seen" and "were lost" in refusal.message


def test_the_part_behind_a_low_wall_is_marked_hidden():
    scene = Scene((dropped(bounce=0.25),), paint=wall_from(102))
    clip = only_clip(rig() + frames(scene))
    covered = (true_masks(clip, scene) > 0.9) & (clip.images[..., 0] < 40)
    assert covered.sum() > 1000
    assert clip.hidden[covered].mean() > 0.8
    assert not (clip.hidden & (clip.masks > 0))[:5].any()


def test_the_clip_ends_where_the_object_leaves():
    scene = Scene((dropped(drift=(0, 0.9)),), span(0, 0.6))
    clip = only_clip(rig() + frames(scene))
    assert 0.3 < clip.times[-1] - EPOCH < 0.4
    assert overlap(clip, scene).mean() > 0.94


def test_a_recording_closes_when_the_object_has_settled():
    stream = DropStream(CaptureSettings())
    items = rig() + frames(Scene((dropped(bounce=0),), span(0, 0.8, 30)))
    (closed,) = [one.received - EPOCH for one in items if stream.feed(one)]
    assert 0.45 < closed < 0.6
    assert stream.flush() == []


def test_bounces_after_the_time_is_up_are_not_new_drops():
    scene = Scene((dropped(bounce=0.85),), span(0, 1.4, 30))
    clip = only_clip(rig() + frames(scene), clip_duration=0.3)
    assert clip.times[-1] - EPOCH == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("lag", [0, 12])
def test_the_users_masks_are_used_even_when_they_lag(lag):
    def mask(time):
        # A square, which no segmentation of the images would give.
        u, v = np.rint(CAMERA.project(PLAIN.paths[0](time - EPOCH))).astype(int)
        square = cv2.rectangle(
            np.zeros((HEIGHT, WIDTH), "u1"), (u - 9, v - 9), (u + 10, v + 10), 1, -1
        )
        return compressed_image(square, time, "mono8; png compressed ", ".png")

    masks = [item("mask", mask(one.received), one.received + lag / 60 + 1e-3) for one in frames()]
    items = sorted(frames() + masks, key=lambda one: one.received)
    clip = only_clip(rig() + items, mask_topic="/mask")
    assert ((clip.masks == 255).sum(axis=(1, 2)) == 400).all()
    assert centre_errors(clip).max() < 1.5


def test_masks_of_another_aspect_ratio_are_refused_with_both_sizes():
    def boxed(time):
        mask = np.pad(255 * PLAIN.mask(time - EPOCH), ((20, 20), (0, 0))).astype("u1")
        return item("mask", raw_image(mask, time, "mono8"), time)

    items = [one for frame in frames() for one in (frame, boxed(frame.received))]
    with pytest.raises(InputError, match="masks are 200x200 and the images 200x160"):
        outcomes(rig() + items, mask_topic="/mask")


def test_the_view_shows_what_moves():
    stream = DropStream(CaptureSettings())
    assert stream.view() is None
    for one in rig() + frames()[:15]:
        stream.feed(one)
    view = stream.view()
    assert view.image.shape == (*view.moving.shape, 3)
    assert view.moving[PLAIN.mask(view.stamp - EPOCH) > 0.5].mean() > 0.3
    assert not view.moving[:, :60].any()
    stream.feed(replace(frames()[15], message=None))
    assert stream.status().skipped == 1


@given(st.floats(3, 12), st.floats(14, 26), st.floats(14, 26))
def test_an_outline_covers_its_own_area(radius, x, y):
    angles = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    ring = np.column_stack([np.cos(angles), -np.sin(angles)])
    mask = coverage([ring * radius + (x, y), ring[::-1] * 2 + (x, y)], (40, 40))
    assert mask.sum() / 255 == pytest.approx(np.pi * (radius**2 - 4), abs=0.6)
    moments = cv2.moments(mask)
    assert (moments["m10"], moments["m01"]) == pytest.approx(
        moments["m00"] * np.array([x, y]), rel=5e-3
    )
