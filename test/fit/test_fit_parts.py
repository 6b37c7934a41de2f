"""Shapes from silhouettes, and the parts of the fit, each against a known answer."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_estimate import made_estimate
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from monophysics.errors import InputError
from monophysics.evaluation.clips import make_clip
from monophysics.evaluation.drops import Drop
from monophysics.evaluation.shapes import built_in
from monophysics.fit.budget import Budget
from monophysics.fit.handover import to_drop_state, to_fit
from monophysics.fit.initial.starts import first_shapes, fit_flights
from monophysics.fit.posterior.steering import steer
from monophysics.fit.problem.blocks import blocks_for
from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.problem import build_problem
from monophysics.fit.problem.simulation import initial_batch, simulate_drops
from monophysics.fit.problem.solver import minimise, score
from monophysics.fit.reconstruction.following import follow
from monophysics.fit.refine.model import GaussianModel
from monophysics.fit.warm_up import compile_if_new
from monophysics.machine.device import start
from monophysics.machine.device.kernel_cache import shared_folder
from monophysics.machine.progress import silent
from monophysics.physics.batch import interpolate
from monophysics.physics.rollout import simulate
from monophysics.records.material import Material
from monophysics.results.prediction import predict
from monophysics.settings import Settings
from monophysics.shape.modes import MAX_MODES
from monophysics.shape.sampling import enclosed_volume, fill

MATERIAL = Material(3e4, 0.3, None, 0.4, 1e-3)


def shapes_of(kind):
    """The first frame's candidate shapes, scaled to the true distance, and the true volume."""
    drop = Drop(built_in(kind, size=0.1, seed=0), MATERIAL, 0.1)
    clip, truth = make_clip(drop, frames=2, pixels=160)
    distance = np.linalg.norm(truth.centres[0] - clip.camera.position)
    spaces = first_shapes(clip, 0)
    ranges = [np.linalg.norm(fill(space.vertices, space.faces, 0.04).centre) for space in spaces]
    volumes = [
        enclosed_volume(s.vertices * distance / r, s.faces)
        for s, r in zip(spaces, ranges, strict=True)
    ]
    return clip, spaces, np.array(volumes) / drop.shape.volume


@pytest.fixture(scope="module")
def bouncing():
    """A long clip of a ball, its problem, and a fit with the true material."""
    drop = Drop(built_in("ball", size=0.08, seed=0), MATERIAL, 0.15, velocity=(0, 0.1, 0))
    clip, truth = make_clip(drop, rate=40, frames=36, pixels=240)
    problem = build_problem(clip, start("cpu"), blocks=[b for b in blocks_for() if not b.camera])
    ball = first_shapes(clip, problem.fall.reference)[:1]
    flight = fit_flights(problem, ball, Budget(silent))[0]
    vector = flight.with_values(
        {"wave": np.log(MATERIAL.youngs_modulus / MATERIAL.density) / 2}
    ).vector
    fit = Fit(flight.model.regridded(vector, 5), vector)
    free = problem.parameters.indices("scale", "velocity", "spin", "damping", "friction")
    return clip, truth, problem, minimise(problem, fit, free, 5, 0.0, Budget(silent))


@settings(max_examples=15)
@given(
    st.tuples(*[st.floats(0.3, 1)] * 3), st.tuples(*[st.floats(-2, 2)] * 3), st.floats(0.07, 0.2)
)
def test_particles_fill_a_surface_with_its_volume_and_centre(sides, turn, spacing):
    corners = Rotation.from_rotvec(turn).apply(
        (np.mgrid[:2, :2, :2].reshape(3, -1).T - 0.5) * sides
    )
    faces = ConvexHull(corners).simplices
    inward = np.linalg.det(corners[faces]) < 0
    faces[inward] = faces[inward, ::-1]
    solid = fill(corners + 3, faces, spacing)
    assert solid.volume == pytest.approx(np.prod(sides), rel=spacing / min(sides) / 2)
    assert solid.centre == pytest.approx([3, 3, 3], abs=spacing / 3)


def test_a_disc_inflates_to_a_ball():
    assert shapes_of("ball")[2][0] == pytest.approx(1, abs=0.08)


def test_shape_modes_change_the_depth_and_keep_the_silhouette():
    clip, spaces, _ = shapes_of("blob")
    space = spaces[0]
    changed = space.surface(np.random.default_rng(0).normal(size=MAX_MODES))
    assert np.abs(changed - space.vertices).max() > 0.1 * np.ptp(space.vertices[:, 0])
    before, after = (
        clip.camera.project(clip.camera.to_ground(v)) for v in (space.vertices, changed)
    )
    assert after == pytest.approx(before, abs=1e-6)
    carried = space.modes_at(space.vertices, space.vertices)
    assert carried[:10] == pytest.approx(space.modes[:10], abs=0.02 * np.abs(space.modes).max())


def test_the_fall_gives_the_impact_and_the_scale(bouncing):
    clip, truth, problem, fit = bouncing
    fall = problem.fall
    landing = np.sqrt(2 * 0.15 / 9.81) - clip.times[fall.reference]
    assert fall.impact_time == pytest.approx(landing, abs=1.5 * fall.impact_sigma)
    distance = np.linalg.norm(truth.centres[fall.reference] - clip.camera.position)
    assert fall.distance == pytest.approx(distance, rel=0.15)
    centre = simulate_drops(problem, fit.model, fit.vector[None]).geometry.centre[0]
    assert np.linalg.norm(centre - clip.camera.position) == pytest.approx(distance, rel=0.03)
    assert len(problem.observations) < len(problem.all_observations)


def test_kicks_bring_a_stray_simulation_back_to_the_object(bouncing):
    _, _, problem, fit = bouncing
    stray = fit.with_values({"damping": fit["damping"] + 0.7, "spin": fit["spin"] + [3, 0, 0]})
    alone = score(replace(problem, observations=problem.all_observations), stray).outline[-3:]
    steering = steer(problem, stray, follow(problem, score(problem, stray)), Budget(silent))
    assert alone.min() > 0.1
    assert steering.kicks.any()
    assert steering.last_error < 0.03


def test_a_fit_survives_the_trip_through_the_refinements_terms(bouncing):
    clip, _, problem, fit = bouncing
    back = to_fit(clip, problem, to_drop_state(clip, problem, fit), fit)
    assert score(problem, back).cost == pytest.approx(score(problem, fit).cost, abs=0.05)
    before, after = (to_drop_state(clip, problem, one) for one in (fit, back))
    assert after.solid.vertices == pytest.approx(before.solid.vertices, abs=5e-4)
    assert after.velocity == pytest.approx(before.velocity, abs=1e-3)
    for name in ("youngs_modulus", "poisson_ratio", "friction", "damping_time"):
        assert getattr(after.material, name) == pytest.approx(getattr(before.material, name))


def test_a_refined_surface_bends_the_fits_own_grid(bouncing):
    clip, _, problem, fit = bouncing
    drop = to_drop_state(clip, problem, fit)
    centre = drop.solid.centre
    bent = drop.solid.mapped(
        lambda p: p + (p - centre) * [0.15, 0, 0] + (p - centre) ** 2 @ np.eye(3, k=1)
    )
    back = to_fit(clip, problem, replace(drop, solid=bent), fit)
    assert back.model.body.stencils is fit.model.body.stencils
    assert np.abs(bent.vertices - drop.solid.vertices).max() > 4e-3
    assert to_drop_state(clip, problem, back).solid.vertices == pytest.approx(
        bent.vertices, abs=3e-4
    )


def test_the_refinement_starts_on_the_searchs_grid(bouncing):
    clip, _, problem, fit = bouncing
    fit = replace(fit, model=fit.model.regridded(fit.vector, 4.5))
    times = problem.observations.stamps - clip.times[0]
    model = GaussianModel(to_drop_state(clip, problem, fit), clip.camera, start("cpu"))
    found = clip.camera.to_ground(model.simulate(times).vertices.detach().numpy())
    batch = initial_batch(problem, fit.model, fit.vector[None])
    nodes = simulate(fit.model.body, batch, problem.observations.times, start("cpu")).nodes(0)
    assert found == pytest.approx(interpolate(fit.model.body.to_vertices, nodes), abs=1e-4)


def test_the_history_shows_a_rise(bouncing):
    _, _, problem, fit = bouncing
    worse = score(problem, fit.with_values({"wave": fit["wave"] + 0.5}))
    assert worse.history[-2:] == (fit.residual, worse.residual)
    assert worse.residual > 1.5 * fit.residual


def test_a_diverging_fit_is_tried_again_with_shorter_steps(bouncing):
    _, _, problem, fit = bouncing
    reckless = replace(fit, model=replace(fit.model, dt_divisor=0.25))
    assert np.isinf(score(problem, reckless).cost)
    saved = minimise(problem, reckless, problem.parameters.indices("wave"), 1, 0.0, Budget(silent))
    assert saved.model.dt_divisor > 0.25
    assert np.isfinite(saved.cost)


@pytest.mark.parametrize(
    "arguments",
    [
        {"height": -0.1},
        {"height": float("nan")},
        {"duration": 0.0},
        {"orientation": [0, 0, 0, 0]},
        {"velocity": [0, 1]},
        {"angular_velocity": [0, 0, 1e6]},
    ],
)
def test_a_prediction_refuses_a_bad_argument_by_name(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        predict(made_estimate().twin, **{"height": 0.1} | arguments)


def test_only_a_machine_without_kernels_is_told_that_they_are_compiled(tmp_path, monkeypatch):
    start("cpu")  # on the usual cache
    monkeypatch.setenv("TI_OFFLINE_CACHE_FILE_PATH", str(tmp_path))
    shares = []
    compile_if_new(Settings(), lambda stage, share: shares.append(share))
    assert shares == pytest.approx([0, 1 / 3, 2 / 3, 1])
    shared_folder().mkdir()
    (shared_folder() / "ticache.tcb").touch()
    compile_if_new(Settings(), lambda stage, share: shares.append(share))
    assert len(shares) == 4
