"""The parts of the fit, each against a known answer."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

from monophysics.evaluation.clips import make_clip
from monophysics.evaluation.drops import Drop
from monophysics.evaluation.filming import Film, Look
from monophysics.evaluation.shapes import built_in
from monophysics.fit.budget import Budget
from monophysics.fit.handover import to_drop_state, to_fit
from monophysics.fit.posterior.motion import fitted_motion, simulated_motion
from monophysics.fit.problem.candidate import Fit
from monophysics.fit.problem.observations import measure_clip
from monophysics.fit.problem.problem import build_problem
from monophysics.fit.problem.simulation import initial_batch, simulate_drops
from monophysics.fit.problem.solver import minimise, score
from monophysics.fit.reconstruction.course import follow
from monophysics.fit.reconstruction.starts import reconstructed
from monophysics.fit.refine.model import GaussianModel
from monophysics.fit.warm_up import compile_if_new
from monophysics.machine.device import start
from monophysics.machine.device.kernel_cache import shared_folder
from monophysics.machine.progress import silent
from monophysics.physics.batch import interpolate
from monophysics.physics.rollout import simulate
from monophysics.records.material import Material
from monophysics.records.pose_path import PosePath
from monophysics.records.rig import RigPrior, turn_about
from monophysics.settings import Settings
from monophysics.shape.sampling import fill

BALL = built_in("ball", size=0.08, seed=0)
MATERIAL = Material(3e4, 0.3, None, 0.4, 1e-3)


@pytest.fixture(scope="module")
def bouncing():
    """A long clip of a ball, its problem, and a fit with the true material."""
    drop = Drop(BALL, MATERIAL, 0.15, velocity=(0, 0.1, 0))
    clip, truth = make_clip(drop, rate=40, frames=36, pixels=240)
    clip = replace(clip, rig=RigPrior(0.0, 0.0, 0.0, readout_known=True))
    found = reconstructed(build_problem(clip, start("cpu")))
    problem, flight = found.problem, found.flights[0]
    vector = flight.with_values(
        {"wave": np.log(MATERIAL.youngs_modulus / MATERIAL.density) / 2}
    ).vector
    fit = Fit(flight.model.laid(vector, 5), vector)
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


def test_the_fall_gives_the_impact_and_the_scale(bouncing):
    clip, truth, problem, fit = bouncing
    fall = problem.fall
    landing = np.sqrt(2 * 0.15 / 9.81) - clip.times[fall.reference]
    assert fall.impact_time == pytest.approx(landing, abs=fall.frame_gap)
    distance = np.linalg.norm(truth.centres[fall.reference] - clip.camera.position)
    assert fall.distance == pytest.approx(distance, rel=0.15)
    centre = simulate_drops(problem, fit.model, fit.vector[None]).geometry.centre[0]
    assert np.linalg.norm(centre - clip.camera.position) == pytest.approx(distance, rel=0.03)
    assert len(problem.observations) < len(problem.all_observations)


def test_a_stray_simulation_gives_way_to_the_course_that_was_seen(bouncing):
    clip, truth, problem, fit = bouncing
    stray = fit.with_values({"damping": fit["damping"] + 0.7, "spin": fit["spin"] + [3, 0, 0]})
    stray, times = score(problem, stray), clip.times - problem.epoch
    nodes, last_error = fitted_motion(problem, stray, *follow(problem, stray, []), times)
    alone, carried = (
        np.abs(interpolate(fit.model.body.to_particles, x).mean(axis=1) - truth.centres).max()
        for x in (simulated_motion(problem, stray, times), nodes)
    )
    assert last_error < 0.03
    assert carried < 0.012 < alone / 2


def test_the_search_mends_a_table_that_is_off(bouncing):
    _, _, problem, fit = bouncing
    loose = replace(problem, parameters=problem.parameters.with_prior("table", 0.0, 0.05))
    off = replace(
        fit.with_values({"table": 0.01}), model=replace(fit.model, parameters=loose.parameters)
    )
    found = minimise(loose, off, problem.parameters.indices("table"), 4, 0.0, Budget(silent))
    assert found["table"] == pytest.approx(0, abs=0.002)


def test_each_frame_is_seen_from_where_the_camera_was_at_its_time(bouncing):
    clip, truth, problem, fit = bouncing
    swings = 0.6 * (clip.times - problem.fall.stamp)
    turns = Rotation.from_rotvec(np.outer(swings, [1, 0, 0])).as_matrix()
    cameras = [clip.camera.moved(turn_about(turn, truth.centres[0])) for turn in turns]
    shots = (
        Film(BALL, one, Look()).shoot(v) for one, v in zip(cameras, truth.vertices, strict=True)
    )
    images, masks = map(np.array, zip(*shots, strict=True))
    seen = measure_clip(replace(clip, images=images, masks=masks), problem.fall)
    still = replace(problem, observations=seen.until(problem.fall.fit_end))
    path = PosePath(clip.times, np.array([one.pose for one in cameras]))
    # Its typical pose is far off, so nothing may rest on that.
    moving = replace(still, camera=replace(cameras[-1], path=path))
    assert score(moving, fit).residual < 1.5 * fit.residual
    assert score(still, fit).residual > 10 * fit.residual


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
    fit = replace(fit, model=fit.model.laid(fit.vector, 4.5))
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


def test_only_a_machine_without_kernels_is_told_that_they_are_compiled(tmp_path, monkeypatch):
    start("cpu")  # on the usual cache
    monkeypatch.setenv("TI_OFFLINE_CACHE_FILE_PATH", str(tmp_path))
    shares = []
    compile_if_new(Settings(), lambda stage, share: shares.append(share))
    assert shares == pytest.approx([0, 0.25, 0.5, 0.75, 1])
    shared_folder().mkdir()
    (shared_folder() / "ticache.tcb").touch()
    compile_if_new(Settings(), lambda stage, share: shares.append(share))
    assert len(shares) == 5
