"""The weight-free flow, on a disc whose motion is known."""

import subprocess
import sys
from dataclasses import replace

import cv2
import numpy as np
import pytest

from monophysics.fit.flow.dis import estimate_flow
from monophysics.records.camera import Camera
from monophysics.records.clip import Clip

SIDE = 240
CENTRE = np.array([80.0, 70.0])


def noise(seed):
    field = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=(SIDE, SIDE, 3)), (0, 0), 2.5)
    return 128 + 45 * field / field.std()


def moving_disc(degrees=0.0, shift=(40.0, 60.0), textured=True):
    """A clip of a disc over a still, busy background, and its true flow at given pixels."""
    motion = cv2.getRotationMatrix2D(tuple(CENTRE), degrees, 1.0)
    motion[:, 2] += shift
    radii = np.linalg.norm(np.dstack(np.meshgrid(*[np.arange(SIDE)] * 2)) - CENTRE, axis=2)
    mask = np.clip(45.5 - radii, 0, 1)
    paint = noise(1) if textured else np.dstack([200 - 0.04 * radii**2] * 3)
    masks = np.stack([mask, cv2.warpAffine(mask, motion, (SIDE, SIDE))])
    paints = np.stack([paint, cv2.warpAffine(paint, motion, (SIDE, SIDE))])
    images = paints * masks[..., None] + noise(2) * (1 - masks[..., None])
    images += np.random.default_rng(3).normal(0, 1.5, images.shape)
    clip = Clip(
        np.array([0.0, 0.02]),
        images.clip(0, 255).astype(np.uint8),
        (masks * 255).astype(np.uint8),
        np.zeros(masks.shape, bool),
        Camera(np.eye(3), SIDE, SIDE, np.eye(4)),
        "table",
    )
    pixels = np.argwhere(radii < 44)[:, ::-1].astype(float)
    return clip, pixels, pixels @ motion[:, :2].T + motion[:, 2] - pixels


def flow_at(clip, pixels):
    """Vectors and uncertainties from the first frame to the second; infinite off the object."""
    flow = estimate_flow(clip, 0, 1)
    at, valid = flow.locate(pixels)
    return flow.vectors[at], np.where(valid, flow.uncertainty[at], np.inf)


@pytest.mark.parametrize("degrees", [0, 7, -44, 123])
def test_follows_a_turning_object_up_to_its_rim(degrees):
    clip, pixels, truth = moving_disc(degrees)
    vectors, uncertainty = flow_at(clip, pixels)
    error = np.abs(vectors - truth).mean(axis=1)
    assert np.percentile(error, 95) < 0.5
    assert np.median(error) < np.median(uncertainty) < 0.6


def test_does_not_trust_a_smooth_object_whose_turn_cannot_be_seen():
    clip, pixels, _ = moving_disc(20, textured=False)
    assert np.percentile(flow_at(clip, pixels)[1], 5) > 1.0


def test_does_not_trust_texture_that_is_not_found_again():
    clip, pixels, _ = moving_disc()
    clip.images[1] = noise(7).clip(0, 255)
    assert np.median(flow_at(clip, pixels)[1]) > 3.0


def test_has_no_flow_off_the_object_or_into_hidden_pixels():
    clip, _, _ = moving_disc()
    clip.hidden[1, :, 130:] = True
    pixels = np.array([[70.0, 70.0], [100.0, 70.0], [38.0, 28.0], [-5.0, 900.0]])
    assert np.isfinite(flow_at(clip, pixels)[1]).tolist() == [1, 0, 0, 0]


def test_has_no_flow_to_an_empty_frame():
    clip, pixels, _ = moving_disc()
    clip = replace(clip, masks=clip.masks * np.array([1, 0], np.uint8)[:, None, None])
    assert np.isinf(flow_at(clip, pixels)[1]).all()


def test_needs_no_torch():
    code = "import sys, monophysics.fit.flow.dis; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
