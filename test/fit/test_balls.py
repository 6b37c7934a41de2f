"""A ball is told by its outline."""

import cv2
import pytest

from monophysics.evaluation.clips import make_clip
from monophysics.evaluation.drops import Drop
from monophysics.evaluation.shapes import built_in
from monophysics.fit.initial.balls import ball_prior_scale
from monophysics.material import Material


@pytest.mark.parametrize("kind", ["ball", "blob", "cylinder"])
def test_only_a_ball_keeps_its_hidden_side(kind):
    clip, _ = make_clip(Drop(built_in(kind, size=0.08, seed=1), Material(2e4, 0.3), 0.1), frames=4)
    assert ball_prior_scale(clip, 2) == (pytest.approx(0.1, abs=0.03) if kind == "ball" else None)


def test_a_circle_that_later_shows_a_side_is_no_ball():
    ball = Drop(built_in("ball", size=0.08, seed=1), Material(2e4, 0.3), 0.1)
    clip, _ = make_clip(ball, frames=8)
    assert ball_prior_scale(clip, 2)
    clip.masks[4:] = 0
    for mask in clip.masks[4:]:
        cv2.rectangle(mask, (70, 90), (130, 115), 255, -1)
    assert ball_prior_scale(clip, 2) is None
