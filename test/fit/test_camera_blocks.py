"""Unknowns of the camera, added from outside the fit, and a camera that moves."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from monophysics.evaluation.clips import make_clip
from monophysics.evaluation.drops import Drop
from monophysics.evaluation.filming import Film, Look
from monophysics.evaluation.shapes import built_in
from monophysics.fit.budget import Budget
from monophysics.fit.initial.starts import first_shapes, fit_flights
from monophysics.fit.problem import problem as problems
from monophysics.fit.problem import simulation
from monophysics.fit.problem.blocks import blocks_for
from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.parameters import Block, Phase
from monophysics.fit.problem.problem import build_problem
from monophysics.fit.problem.solver import minimise, score
from monophysics.fit.search.stages import QUICK_FINAL
from monophysics.machine.device import start
from monophysics.machine.progress import silent
from monophysics.optimisation.prior import Prior
from monophysics.records.material import Material
from monophysics.records.pose_path import PosePath

MATERIAL = Material(3e4, 0.3, None, 0.4, 1e-3)
DROP = Drop(built_in("ball", size=0.08, seed=0), MATERIAL, 0.15, cells=6)
BODY_BLOCKS = [block for block in blocks_for() if not block.camera]
PIVOT = np.array([0, 0, 0.16])  # about where the ball is in the reference frame


def orbited(camera, values, fall=None):
    """Rolled about the ball, by `values[0]` rad."""
    transform = np.eye(4)
    transform[:3, :3] = Rotation.from_rotvec([values[0], 0, 0]).as_matrix()
    transform[:3, 3] = PIVOT - transform[:3, :3] @ PIVOT
    return camera.moved(transform)


def raised(camera, values, fall=None):
    transform = np.eye(4)
    transform[2, 3] = values[0]
    return camera.moved(transform)


TILT = Block(
    "tilt", lambda *_: Prior.of(0, 0.1, 1e-3), Phase.ALL, camera=orbited, needs_rollout=False
)
HEIGHT = Block("height", lambda *_: Prior.of(0, 0.1, 3e-4), Phase.ALL, camera=raised)


@pytest.fixture(scope="module")
def filmed():
    return make_clip(DROP, rate=60, frames=20, pixels=240)


def fitted(clip, *blocks):
    problem = build_problem(clip, start("cpu"), "neo_hookean", (*BODY_BLOCKS, *blocks))
    ball = first_shapes(clip, problem.fall.reference)[:1]
    flight = fit_flights(problem, ball, Budget(silent))[0]
    vector = flight.with_values({"wave": np.log(MATERIAL.youngs_modulus / 1000) / 2}).vector
    fit = Fit(flight.model.regridded(vector, 4.5), vector)
    return problem, minimise(problem, fit, QUICK_FINAL.free(fit.model), 8, 0.0, Budget(silent))


def test_a_block_that_only_moves_the_eye_is_recovered_with_no_rollout_of_its_own(
    filmed, monkeypatch
):
    clip, tilt = filmed[0], np.radians(4)
    problem, fit = fitted(replace(clip, camera=orbited(clip.camera, [-tilt])), TILT)
    assert fit["tilt"] == pytest.approx(tilt, abs=np.radians(0.5))
    assert 0 < np.diag(fit.covariance)[problem.parameters["tilt"]] < np.radians(2) ** 2

    sizes, simulate = [], simulation.simulate
    monkeypatch.setattr(
        simulation, "simulate", lambda *a, **k: sizes.append(len(a[1])) or simulate(*a, **k)
    )
    free = QUICK_FINAL.free(fit.model)
    minimise(problem, fit, free, 1, 0.0, Budget(silent))
    without = build_problem(clip, start("cpu"), blocks=BODY_BLOCKS).parameters.free(
        Phase.FINE, fit.model.law, QUICK_FINAL.shape_modes
    )
    assert len(free) == len(without) + 1
    assert sizes[0] == 1 + len(without)


def test_a_block_that_carries_the_body_finds_the_tables_height(filmed):
    clip = filmed[0]
    _, fit = fitted(replace(clip, camera=raised(clip.camera, [0.05])), HEIGHT)
    assert fit["height"] == pytest.approx(-0.05, abs=0.006)


def test_each_frame_is_seen_from_where_the_camera_was_at_its_time(filmed):
    clip, truth = filmed
    problem, fit = fitted(clip)
    swings = 0.6 * (clip.times - problem.fall.stamp)
    cameras = [raised(orbited(clip.camera, [swing]), [0.1 * swing]) for swing in swings]
    shots = (
        Film(DROP.shape, one, Look()).shoot(v)
        for one, v in zip(cameras, truth.vertices, strict=True)
    )
    images, masks = map(np.array, zip(*shots, strict=True))
    refilmed = replace(clip, images=images, masks=masks)
    seen = problems.measure_clip(refilmed, problem.fall)
    still = replace(problem, observations=seen)
    path = PosePath(clip.times, np.array([one.pose for one in cameras]))
    # Its typical pose is far off, so nothing may rest on that.
    moving = replace(still, camera=replace(cameras[-1], path=path))
    assert score(moving, fit).residual < 1.5 * fit.residual
    assert score(still, fit).residual > 10 * fit.residual
