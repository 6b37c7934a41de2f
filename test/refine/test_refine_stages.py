"""Whole refinements of a small drop whose truth is known."""

import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation
from small_drop import CAMERA, MATERIAL, TIMES, clip, egg, moved_along_the_rays

from monophysics.errors import UnusableDropError
from monophysics.fit.refine.appearance import match_surface
from monophysics.fit.refine.model import GaussianModel
from monophysics.fit.refine.objective import Objective
from monophysics.fit.refine.schedule import PAPER, PUBLISHED, STANDARD, Rates
from monophysics.fit.refine.stages import Refinement
from monophysics.fit.refine.targets import choose_frames, crop_targets
from monophysics.machine.device import start
from monophysics.physics.drop import simulate_drop
from monophysics.records.pose_path import PosePath
from monophysics.settings.refine import RefineSettings
from monophysics.shape.sampling import enclosed_volume

NO_LOSS = RefineSettings(
    alpha_loss=False, silhouette_loss=False, flow_loss=False, distribution_loss=False
)
SHORT_PAPER = replace(PUBLISHED, inner_steps=1, resolution=20)


def refine(
    drop, schedule=STANDARD, video=None, progress=lambda *_: None, deadline=np.inf, **changes
):
    settings = RefineSettings(**{"appearance_iterations": 1} | changes)
    both = Refinement(video or clip(), drop, schedule, settings, start("cpu"), progress, deadline)
    found = vars(both.dynamics())
    return SimpleNamespace(**found, gaussians=both.appearance(), history=both.history)


def distance(drop):
    """From the camera, over the true one."""
    away = [np.linalg.norm(each.solid.centre - CAMERA.position) for each in (drop, egg())]
    return away[0] / away[1]


def loss_and_model(drop, settings, video=None):
    model = GaussianModel(drop, CAMERA, start("cpu"))
    targets = crop_targets(video or clip(), np.arange(len(TIMES)), 32, "cpu")
    rollout = model.simulate(targets.times)
    match_surface(model, rollout.detach(), targets, torch.Generator().manual_seed(0))
    return Objective(video or clip(), targets, settings).total_loss(model, rollout), model


@pytest.mark.parametrize("wrong", [0.5, 2.0])
def test_the_distance_is_recovered_with_the_global_scale_and_not_without(wrong):
    first = moved_along_the_rays(egg(), wrong)
    assert distance(refine(first, SHORT_PAPER, iterations=80)) == pytest.approx(1, abs=0.05)
    without = refine(first, SHORT_PAPER, iterations=20, scale=False)
    assert distance(without) == pytest.approx(wrong, rel=0.05)


def test_a_wrong_shape_is_mended_and_stays_one_body():
    first = egg((0.04, 0.046, 0.04))
    refined = refine(first, replace(PAPER, resolution=32), iterations=30)
    solid = refined.solid
    assert refined.history[-1] < 0.7 * refined.history[0]
    assert np.ptp(solid.vertices[:, 0]) == pytest.approx(0.1, abs=0.007), "from 0.08"
    assert solid.volume == pytest.approx(enclosed_volume(solid.vertices, solid.faces), rel=0.01)
    assert solid.centre == pytest.approx(solid.vertices.mean(axis=0), abs=0.001)
    assert np.allclose(refined.gaussians.means, solid.points)


def test_the_truth_stays_where_it_is():
    refined = refine(egg(), iterations=20)
    assert distance(refined) == pytest.approx(1, abs=0.01)
    assert refined.solid.volume == pytest.approx(egg().solid.volume, rel=0.04)
    assert refined.material.youngs_modulus == pytest.approx(MATERIAL.youngs_modulus, rel=0.15)


@pytest.mark.parametrize("name", ["alpha_loss", "silhouette_loss", "flow_loss"])
def test_each_image_loss_alone_pulls_the_velocity_back(name):
    first = replace(egg(), velocity=egg().velocity + np.array([0.1, 0, 0]))
    loss, model = loss_and_model(first, replace(NO_LOSS, **{name: True}))
    assert torch.autograd.grad(loss, model.unknowns["velocity"])[0][0] > 0


def test_with_every_loss_off_there_is_no_loss():
    assert loss_and_model(moved_along_the_rays(egg(), 1.2), NO_LOSS)[0] == 0


def test_what_is_hidden_is_not_held_against_the_body():
    video = clip()
    hidden = np.zeros_like(video.hidden)
    hidden[..., 62:] = True
    cut = replace(video, masks=video.masks * ~hidden)
    settings = replace(NO_LOSS, alpha_loss=True, silhouette_loss=True)
    unexplained = loss_and_model(egg(), settings, cut)[0]
    assert loss_and_model(egg(), settings, replace(cut, hidden=hidden))[0] < 0.1 * unexplained


def test_without_geometry_and_scale_the_body_is_untouched():
    first = egg((0.047, 0.04, 0.04), replace(MATERIAL, yield_stress=2e4, density=700.0))
    refined = refine(
        first, replace(STANDARD, relocation_period=2), iterations=4, geometry=False, scale=False
    )
    assert np.allclose(refined.solid.points, first.solid.points, atol=1e-6)
    assert np.allclose(refined.solid.volumes, first.solid.volumes, rtol=1e-4, atol=0)
    assert refined.material.yield_stress != pytest.approx(2e4, rel=1e-3)
    assert refined.material.density == 700


def test_the_first_steps_do_not_throw_a_good_start_away():
    history = refine(egg(), iterations=4).history
    assert max(history) < 1.1 * history[0]


def test_a_long_fast_clip_is_thinned_to_frames_that_show_the_impact():
    drop, times = egg(material=replace(MATERIAL, youngs_modulus=3e5)), np.arange(240) / 240
    _, surfaces = simulate_drop(
        drop.solid, drop.material, drop.velocity, drop.spin, times[:60], start("cpu")
    )
    touching = np.flatnonzero(surfaces[..., 2].min(axis=1) < 0)
    video = replace(clip(), times=1e9 + times, masks=clip().masks[[0] * len(times)])
    frames = choose_frames(video, 16, drop.impact)
    assert len(touching) >= 3 and np.isin(touching, frames).all()
    assert (len(frames), frames[0], frames[-1]) == (16, 0, 239)


def test_the_best_iterate_is_returned_rather_than_the_last():
    reckless = replace(STANDARD, rates=Rates(velocity=3.0), decay=False, warm_up=0)
    refined = refine(egg(), reckless, iterations=3)
    assert refined.history[-1] > 2 * refined.history[0]
    assert refined.velocity == pytest.approx(egg().velocity, abs=1e-6)


def test_a_diverging_step_is_taken_back(monkeypatch):
    simulate, calls = GaussianModel.simulate_with_retries, []

    def fragile(model, times):
        calls.append(rollout := simulate(model, times))
        return None if len(calls) == 4 else rollout

    monkeypatch.setattr(GaussianModel, "simulate_with_retries", fragile)
    history = refine(egg((0.047, 0.04, 0.04)), iterations=6).history
    assert len(history) == 5
    assert history[-1] < history[0]


def test_too_long_a_time_step_is_shortened_for_good():
    reckless = replace(egg(), dt_divisor=0.25)
    assert GaussianModel(reckless, CAMERA, start("cpu")).simulate(TIMES).points.isnan().any()
    refined = refine(reckless, iterations=2)
    assert len(refined.history) == 2 and refined.dt_divisor > 0.25


def test_one_huge_gradient_does_not_end_the_descent(monkeypatch):
    total_loss, calls = Objective.total_loss, []

    def spiking(objective, model, rollout):
        calls.append(loss := total_loss(objective, model, rollout))
        sideways = model.unknowns["velocity"][0]
        return loss - 1e9 * (sideways - sideways.detach()) * (len(calls) == 3)

    monkeypatch.setattr(Objective, "total_loss", spiking)
    first = replace(egg(), velocity=egg().velocity + np.array([0.1, 0, 0]))
    refined = refine(first, replace(STANDARD, rates=Rates(velocity=0.15)), iterations=30)
    assert refined.velocity[0] == pytest.approx(egg().velocity[0], abs=0.03)


def test_past_the_deadline_the_start_comes_back_with_its_colours():
    refined = refine(egg(), PAPER, deadline=time.monotonic(), appearance_iterations=0)
    assert refined.history == []
    assert np.allclose(refined.solid.points, egg().solid.points, atol=1e-6)
    assert refined.gaussians.colours.std() > 0.1


def test_progress_can_cancel():
    def cancel(stage, share):
        if share > 0:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        refine(egg(), progress=cancel)


def test_appearance_alone_paints_a_body_of_the_chosen_particle_count():
    settings = RefineSettings(particles=400, appearance_iterations=20)
    gaussians = Refinement(clip(), egg(), STANDARD, settings, start("cpu")).appearance()
    assert len(gaussians.means) == pytest.approx(400, rel=0.2)
    left, right = (gaussians.colours[side * gaussians.means[:, 0] > 0.015] for side in (-1, 1))
    seen = clip().images[0][clip().masks[0] == 255] / 255
    red = seen[:, 0] > seen[:, 2]
    assert np.median(left, axis=0) == pytest.approx(np.median(seen[red], axis=0), abs=0.1)
    assert np.median(right, axis=0) == pytest.approx(np.median(seen[~red], axis=0), abs=0.1)


def test_a_refinement_that_is_taken_back_gives_the_starts_appearance():
    first, settings = (
        egg((0.047, 0.04, 0.04)),
        RefineSettings(iterations=8, appearance_iterations=1),
    )
    refinement = Refinement(clip(), first, STANDARD, settings, start("cpu"))
    assert not np.allclose(refinement.dynamics().solid.points, first.solid.points, atol=1e-4)
    refinement.revert()
    assert np.allclose(refinement.appearance().means, first.solid.points, atol=1e-6)


def test_a_clip_without_the_object_is_refused():
    with pytest.raises(UnusableDropError, match="No frame shows"):
        refine(egg(), video=replace(clip(), masks=0 * clip().masks))


def test_the_scale_moves_particles_along_their_rays():
    model = GaussianModel(egg(), CAMERA, start("cpu"))
    model.unknowns["scale"].data.fill_(np.log(1.5))
    found, expected = model.drop(), moved_along_the_rays(egg(), 1.5)
    assert np.allclose(found.solid.points, expected.solid.points, atol=1e-6)
    assert found.solid.volume == pytest.approx(expected.solid.volume, rel=1e-4)


def test_covariances_follow_the_deformation():
    model = GaussianModel(egg(), CAMERA, start("cpu"))
    rollout = model.simulate(TIMES).detach()
    variances = model.splats(rollout, model.tensor(CAMERA.matrix)).covariances.mean(dim=1)
    flatness = variances[:, 0] / variances[:, 2]
    heights = rollout.vertices[..., 1].amax(dim=1) - rollout.vertices[..., 1].amin(dim=1)
    assert flatness[0].item() == pytest.approx(1, abs=0.05)
    assert flatness[heights.argmin()] > 1.3


def test_a_rollout_is_seen_from_where_the_camera_is_at_each_frame():
    stamp, last = 1e9, CAMERA.pose.copy()
    last[:3, :3] = last[:3, :3] @ Rotation.from_rotvec([0.1, 0.2, 0.3]).as_matrix()
    last[:3, 3] += [0.05, 0, 0.02]
    path = PosePath(stamp + TIMES[[0, -1]], np.array([CAMERA.pose, last]))
    moving = replace(CAMERA, pose=last, path=path)
    still, found = (
        GaussianModel(egg(), camera, start("cpu"), stamp=stamp).simulate(TIMES).detach()
        for camera in (CAMERA, moving)
    )
    for frame in (0, 4, -1):
        view = moving.at(stamp + TIMES[frame])
        expected = view.to_optical(CAMERA.to_ground(still.points[frame].numpy()))
        assert np.allclose(found.points[frame], expected, atol=1e-5)
        turned = view.rotation.T @ CAMERA.rotation @ still.deformations[frame].numpy()
        assert np.allclose(found.deformations[frame], turned, atol=1e-4)
