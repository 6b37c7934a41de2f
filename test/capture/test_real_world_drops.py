"""What people really film: blur, hands, clutter, repeats, cables, and no word about the camera."""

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
    centre_errors,
    dropped,
    frames,
    item,
    only_clip,
    outcomes,
    overlap,
    pictures,
    raw_image,
    rig,
    span,
    true_masks,
)
from hypothesis import given, settings
from hypothesis import strategies as st

from monophysics.bounces.fitting import fit_bounces, level_axes
from monophysics.bounces.silhouettes import silhouettes
from monophysics.capture.camera.clock import is_bunched, regular_times

SKIN = (120, 150, 210)
LIVELY = Scene((dropped(bounce=0.75),), span(-0.1, 0.7, 30))


def hand(image, time):
    """Fingers that let go, and an arm that then swings away."""
    gap, away = 17 + round(14 * np.clip((time + 0.03) / 0.1, 0, 1)), round(260 * max(time, 0))
    cv2.line(image, (100 + away, 12 - away // 4), (WIDTH + away, -30), SKIN, 22)
    for side in (-1, 1):
        cv2.line(image, (100 + away, 12 - away // 4), (100 + away + side * gap, 44), SKIN, 7)
    return image


def passer_by(image, time):
    """Something tall that bobs along behind the ball, among things of the ball's own colour."""
    behind = image.copy()
    for place in ((135, 75), (60, 100)):
        cv2.circle(behind, place, 9, PLAIN.colour, -1)
    middle = round(50 + 220 * time), round(20 + 8 * np.sin(14 * time))
    cv2.ellipse(behind, middle, (20, 55), 0, 0, 360, (110, 70, 40), -1)
    ball = PLAIN.mask(time)[..., None]
    return ball * image + (1 - ball) * behind


def reflection(image, time):
    mirrored = np.rint(CAMERA.project(PLAIN.paths[0](time) * (1, 1, -1))).astype(int)
    glow = cv2.GaussianBlur(cv2.circle(np.zeros((HEIGHT, WIDTH)), mirrored, 13, 0.2, -1), (0, 0), 2)
    share = (glow * (1 - PLAIN.mask(time)))[..., None]
    return (1 - share) * image + share * PLAIN.colour


def cable(image, _):
    return cv2.line(image, (103, 0), (105, HEIGHT), (20, 20, 20), 2)


def dim(image, _):
    return 0.3 * image


BUSY = {
    "hand": Scene(paint=hand),
    "passer-by and clutter": Scene(paint=passer_by),
    "glossy table": Scene(paint=reflection),
    "dark on dark": Scene(colour=(235, 235, 235), paint=dim),
}


@pytest.mark.parametrize("name", BUSY)
def test_one_drop_and_only_the_object_in_its_masks(name):
    clip = only_clip(rig() + frames(BUSY[name]))
    assert -0.005 < clip.times[0] - EPOCH < 0.06
    # Fingers in front take a part away, and such a frame must say that it is in doubt.
    assert (overlap(clip, BUSY[name]) > 0.9 - 10 * clip.mask_errors).all()
    assert np.median(overlap(clip, BUSY[name])) > (0.88 if name == "dark on dark" else 0.95)
    assert np.median(centre_errors(clip)) < 0.7


def test_what_a_cable_splits_is_joined_and_marked_hidden():
    clip = only_clip(rig() + frames(Scene(paint=cable)))
    covered = (true_masks(clip) > 0.9) & (clip.images.max(axis=3) < 30)
    assert covered.sum() > 30 * len(clip.times)
    assert (clip.masks[covered] > 127).mean() > 0.95
    assert clip.hidden[covered].mean() > 0.95
    assert clip.hidden[true_masks(clip) > 0.9].mean() < 0.35
    assert clip.whole.all()


def test_a_blurred_frame_gets_the_outline_of_a_sharp_one_and_a_larger_error():
    scene = replace(LIVELY, exposure=0.03)
    clip = only_clip(rig() + frames(scene))
    assert clip.camera.exposure == pytest.approx(scene.exposure, rel=0.3)
    assert 1 < clip.blurred.sum() < len(clip.times) - 3
    assert np.median(overlap(clip, scene)[clip.blurred]) > 0.9
    assert clip.mask_errors[clip.blurred].min() > 2 * np.median(clip.mask_errors[~clip.blurred])


def test_an_object_that_is_picked_up_is_followed_only_to_its_rest():
    def path(time):
        return dropped(bounce=0.2)(time) + np.array([0, 0, 4 * max(time - 0.55, 0) ** 2])

    clip = only_clip(rig() + frames(Scene((path,), span(-0.1, 0.8, 30))))
    assert 0.4 < clip.times[-1] - EPOCH < 0.6


def test_pictures_that_are_sent_twice_and_encoded_anew_count_once():
    noise, items = np.random.default_rng(0), []
    for time, image in pictures(LIVELY):
        again = cv2.add(image, noise.integers(-1, 2, image.shape), dtype=cv2.CV_8U)
        items += [
            item("image", raw_image(one, t), t)
            for t, one in ((time, image), (time + 1 / 60, again))
        ]
    clip = only_clip(rig() + items)
    assert np.diff(clip.times).min() == pytest.approx(1 / 30, abs=1e-3)
    assert len(clip.times) > 17
    assert centre_errors(clip, LIVELY).max() < 0.6
    assert "repeated pictures" in clip.warnings[0]


def test_stamps_that_come_in_pairs_give_way_to_the_cameras_clock():
    shots = pictures(PLAIN)
    arrivals = [shots[k | 1][0] - 3e-4 * (k % 2 == 0) for k in range(len(shots))]
    items = [item("image", raw_image(im, t), t) for t, (_, im) in zip(arrivals, shots, strict=True)]
    clip = only_clip(rig() + items)
    assert np.diff(clip.times) == pytest.approx(1 / 60, abs=2e-4)
    assert centre_errors(replace(clip, times=clip.times - 1 / 120)).max() < 0.6
    assert "regular clock" in clip.warnings[0]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.floats(20, 240),
    st.integers(1, 4),
    st.sets(st.integers(5, 55), max_size=2),
    st.integers(0, 99),
)
def test_a_regular_clock_is_recovered_through_bursts_jitter_and_losses(rate, burst, lost, seed):
    ticks = np.array([tick for tick in range(60) if burst > 1 or tick not in lost])
    late = (
        burst - 1 - ticks % burst + np.random.default_rng(seed).uniform(0, 0.25, 60)[ticks // burst]
    )
    stamps = EPOCH + (ticks + late + 0.01 * (ticks % burst)) / rate
    assert is_bunched(stamps) == (burst > 1)
    times = regular_times(stamps, np.ones(len(ticks), bool))
    assert np.diff(times) * rate == pytest.approx(np.diff(ticks), abs=0.02)


def test_with_no_word_of_the_camera_the_fall_gives_the_size_and_the_pose():
    clip = only_clip(frames(LIVELY))
    bounces = fit_bounces(silhouettes(clip), level_axes(0.0))
    assert bounces.size == pytest.approx(2 * RADIUS, rel=0.08)
    assert bounces.table == pytest.approx(0, abs=0.005)
    assert np.diff(bounces.starts)[1] == pytest.approx(2 * 0.75 * np.sqrt(0.32 / 9.81), rel=0.05)
    assert (clip.frame_id, clip.rig.anchored) == ("monophysics_table", False)
    assert "65 degrees was assumed" in clip.warnings[0]
    assert "taken from the fall" in clip.warnings[1]


def test_a_stated_field_of_view_and_pitch_narrow_the_guess():
    clip = only_clip(frames(LIVELY), field_of_view=48.9, camera_pitch=20.0)
    assert clip.camera.position[2] == pytest.approx(CAMERA.position[2], rel=0.06)
    assert clip.rig.focal < 0.1
    assert clip.rig.tilt < only_clip(frames(LIVELY)).rig.tilt


def test_slow_motion_is_called_so():
    fast = pictures(Scene(times=span(-0.03, 0.3, 120)))
    items = [
        item("image", raw_image(im, EPOCH + k / 30), EPOCH + k / 30)
        for k, (_, im) in enumerate(fast)
    ]
    (refusal,) = outcomes(items)
    assert refusal.reason == "slow_motion"
    assert "slow motion" in refusal.message
    assert float(refusal.message.split("filmed at about ")[1].split(".")[0]) == pytest.approx(
        120, rel=0.15
    )


def test_no_drop_comes_with_a_picture_of_what_moved():
    def slid(time):
        return np.array([0.55, 0.1 - 0.4 * time, RADIUS])

    (refusal,) = outcomes(rig() + frames(Scene((slid,), span(0, 0.4, 30))))
    red, green, _ = np.moveaxis(cv2.resize(refusal.picture, (WIDTH, HEIGHT)).astype(int), -1, 0)
    column, row = np.rint(CAMERA.project(slid(0.1))).astype(int)
    assert red[row, column] > green[row, column] + 60
    assert np.abs(red[:40] - BACKDROP[:40, :, 0]).mean() < 4


def test_a_clip_can_be_cut_by_replacing_its_frames_alone():
    clip = only_clip(rig() + frames(PLAIN))
    names = ("times", "images", "masks", "hidden")
    short = replace(clip, **{name: getattr(clip, name)[:5] for name in names})
    assert short.outline_errors.shape == short.blurred.shape == (5,)
    assert len(short.part(slice(2, None)).blurred) == 3
