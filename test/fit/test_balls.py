"""A ball is told by its outline."""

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
