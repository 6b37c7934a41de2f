"""Shape and motion from a tumbling body's outlines, against those that made the clip."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from monophysics.errors import UnusableDropError
from monophysics.evaluation.clips import make_clip
from monophysics.evaluation.drops import Drop
from monophysics.evaluation.shapes import built_in
from monophysics.fit.problem.cost import misfit_of
from monophysics.fit.problem.problem import build_problem
from monophysics.fit.reconstruction.adjustment import posed
from monophysics.fit.reconstruction.calibration import GivenTable
from monophysics.fit.reconstruction.image_terms import outline_term, unseen_term
from monophysics.fit.reconstruction.posed import rotations
from monophysics.fit.reconstruction.refinement import SuperquadricFamily, reconstruct
from monophysics.fit.reconstruction.scene import DRAG, STREAK, SURROUNDINGS, views_of
from monophysics.fit.reconstruction.shapes import Superquadrics
from monophysics.fit.reconstruction.starts import reconstructed
from monophysics.machine.device import start
from monophysics.records.clip import centroid, flight_velocities
from monophysics.records.material import Material
from monophysics.records.pose import box_axes
from monophysics.records.rig import RigPrior, lift, turn_about
from monophysics.settings.refine import RefineSettings
from monophysics.shape import superquadric as sq
from monophysics.shape.given import given_shape
from monophysics.shape.sampling import enclosed_volume, fill, thickness

BOX = built_in("box", size=0.08, seed=0)
TURNED = Rotation.from_euler("xyz", [0.5, 0.4, 0.7]).as_quat()


@pytest.fixture(scope="module")
def tumbling():
    drop = Drop(BOX, Material(2e5, 0.3, None, 0.6, 5e-4), 0.18, orientation=TURNED)
    return make_clip(drop, rate=60, frames=30, pixels=320)


@pytest.fixture(scope="module")
def found(tumbling):
    problem = build_problem(tumbling[0], start("cpu"), mass=1000 * BOX.volume)
    views, (best, *_) = reconstruct(
        views_of(problem), SuperquadricFamily(), GivenTable(0.0, 0.01), False
    )
    return problem, views, best


def test_a_rough_shape_gets_its_proportions_and_an_exact_one_keeps_them(tumbling, found, tmp_path):
    stretched = BOX.vertices * [1.25, 0.8, 1.0]
    trimesh.Trimesh(stretched, BOX.faces).export(path := tmp_path / "box.ply")

    def proportions(vertices):
        return np.sort(sides(vertices))[:2] / sides(vertices).max()

    def fitted(**source):
        given = given_shape(tumbling[0], found[0].fall.reference, RefineSettings(**source), 300)
        made = reconstructed(found[0], None, given)
        assert made.flights[0].volume == pytest.approx(BOX.volume, rel=0.25)
        return proportions(made.flights[0].model.space.vertices)

    assert proportions(stretched) != pytest.approx(proportions(BOX.vertices), rel=0.15)
    assert fitted(rough_shape=str(path)) == pytest.approx(proportions(BOX.vertices), rel=0.08)
    assert fitted(shape=str(path)) == pytest.approx(proportions(stretched), rel=0.05)


def sides(vertices):
    return np.ptp(vertices @ box_axes(vertices - vertices.mean(axis=0)), axis=0)


@settings(max_examples=20)
@given(st.floats(0.15, 1.0), st.floats(-0.3, 0.3), st.floats(-0.4, 0.4))
def test_a_superquadric_is_closed_and_lies_about_its_centre_of_mass(exponent, taper, bend):
    shape = np.zeros(sq.COEFFICIENTS)
    shape[sq.ASPECTS], shape[sq.ROUNDNESS] = (0.9, 0.2), exponent
    shape[sq.TAPER.start], shape[sq.BEND.start] = taper, bend
    cube, faces = sq.cube_mesh(sq.even_cuts(shape, 900))
    vertices = sq.superquadric(shape, cube)
    assert 4 < enclosed_volume(vertices, faces) < 9
    assert fill(vertices, faces, 0.15).centre == pytest.approx(np.zeros(3), abs=0.05)


def test_a_tumbling_box_shows_its_three_sides_and_its_course(tumbling, found):
    problem, views, best = found
    assert sides(best.vertices * views.length) == pytest.approx(sides(BOX.vertices), rel=0.08)
    true = tumbling[1].centres[problem.all_observations.frames]
    assert np.linalg.norm(best.bodies.centres[0] * views.length - true, axis=1).max() < 0.015


def test_its_start_puts_the_simulated_body_where_the_object_was(tumbling, found):
    made = reconstructed(found[0], None)
    flight = made.problem.until(0.0)
    assert (
        misfit_of(flight, made.flights[0].model, made.flights[0].vector[None]).outline.max() < 0.02
    )


def test_a_wild_table_is_overruled(tumbling):
    true = tumbling[0].camera
    clip = replace(tumbling[0], camera=true.moved(lift(0.06)))
    made = reconstructed(build_problem(clip, start("cpu")), GivenTable(0.0, 0.01))
    assert made.problem.camera.position[2] == pytest.approx(true.position[2], abs=0.012)


def test_a_tilted_camera_is_levelled(tumbling):
    tilt = turn_about(Rotation.from_rotvec([0.05, -0.04, 0]).as_matrix(), np.zeros(3))
    true = tumbling[0].camera
    clip = replace(tumbling[0], camera=true.moved(tilt), rig=RigPrior(tilt=0.1))
    found = reconstructed(build_problem(clip, start("cpu")), GivenTable(0.0, 0.01)).problem.camera
    assert found.rotation[2] == pytest.approx(true.rotation[2], abs=0.015)


@pytest.mark.parametrize(("zoom", "fault"), [(0.5, "short"), (2.0, "long")])
def test_a_focal_length_that_the_fall_contradicts_is_refused(tumbling, zoom, fault):
    camera = tumbling[0].camera
    wrong = replace(camera, matrix=camera.matrix @ np.diag([zoom, zoom, 1]))
    problem = build_problem(replace(tumbling[0], camera=wrong), start("cpu"))
    with pytest.raises(UnusableDropError, match=f"focal length is far too {fault}"):
        reconstructed(problem, GivenTable(0.0, 0.01))


def swept(mask, path):
    shifts = (np.c_[np.eye(2), share * path] for share in np.linspace(-0.5, 0.5, 9))
    return np.max([cv2.warpAffine(mask, shift, mask.shape[::-1]) for shift in shifts], axis=0)


@pytest.mark.parametrize("streak", [0.0, 0.02])
def test_a_ball_that_never_turns_stays_round_however_its_masks_are_streaked(streak):
    drop = Drop(built_in("ball", size=0.07, seed=0), Material(1e6, 0.3, None, 0.5, 5e-5), 0.3)
    clip = make_clip(drop, rate=30, frames=20, pixels=320)[0]
    velocities = flight_velocities(np.array([centroid(mask) for mask in clip.masks]), clip.times)
    clip = replace(clip, masks=np.array(list(map(swept, clip.masks, streak * velocities))))
    views = views_of(build_problem(clip, start("cpu")))
    views, (best, *_) = reconstruct(views, SuperquadricFamily(), GivenTable(0.0, 0.01), False)
    assert sides(best.vertices * views.length) == pytest.approx([0.07] * 3, rel=0.04)
    assert best.bodies.surroundings[0, STREAK] * views.duration == pytest.approx(streak, abs=0.002)


def test_a_table_that_is_confirmed_counts_as_nearly_exact_and_one_that_is_not_as_unknown():
    table = GivenTable(0.0, 0.01)
    confirmed, usual, wild = (table.normal_std(x, 0.002, 2.2) for x in (0.0, 0.012, 0.08))
    assert confirmed < 0.003 < usual < 0.02 < wild


@pytest.mark.parametrize("unknown", ["centres", "turns", "surroundings", "shapes"])
@pytest.mark.parametrize("close", [False, True])
def test_the_outlines_slopes_match_finite_differences(found, unknown, close):
    _, views, best = found
    views = views if close else views_of(found[0])
    shapes, rng = Superquadrics((6, 6, 6)), np.random.default_rng(0)
    here = replace(best.bodies, shapes=best.bodies.shapes[:, : sq.COEFFICIENTS])
    term = outline_term(posed(views, shapes, here))
    step = 1e-4 * rng.normal(
        size=here.centres.shape if unknown == "turns" else getattr(here, unknown).shape
    )
    if unknown == "surroundings":
        step[:, DRAG] = 0
    moved = rotations(step) @ here.turns if unknown == "turns" else getattr(here, unknown) + step
    change = (
        outline_term(posed(views, shapes, replace(here, **{unknown: moved}))).residuals
        - term.residuals
    )
    slopes = {
        "centres": term.by_poses[..., :3],
        "turns": term.by_poses[..., 3:],
        "surroundings": term.by_shared[..., :SURROUNDINGS],
        "shapes": term.by_shared[..., SURROUNDINGS:],
    }[unknown]
    expected = (slopes * step[..., None, :]).sum(axis=-1) * views.valid
    assert np.median(np.abs(change - expected)) < 0.03 * np.median(np.abs(change))


def test_the_unseen_thicknesses_slopes_match_finite_differences(found):
    _, views, best = found
    shapes = Superquadrics((6, 6, 6))
    here = replace(best.bodies, shapes=best.bodies.shapes[:, : sq.COEFFICIENTS])
    step = np.zeros_like(here.shapes)
    step[:, sq.ASPECTS] = 1e-4, -2e-4
    term, moved = (
        unseen_term(posed(views, shapes, replace(here, shapes=here.shapes + x))) for x in (0, step)
    )
    expected = (term.by_shared[..., SURROUNDINGS:] * step).sum()
    assert (moved.residuals - term.residuals).sum() == pytest.approx(expected, rel=0.05)


def test_a_star_grows_limbs_that_no_superquadric_has():
    star = built_in("star", 0.14, seed=1)
    drop = Drop(star, Material(2e6, 0.3, None, 0.6, 1e-4), 0.18, orientation=TURNED, cells=8)
    problem = build_problem(make_clip(drop, rate=60, frames=26, pixels=360)[0], start("cpu"))
    smooth, limbed = (reconstructed(problem, limbs=limbs).likeliest for limbs in (False, True))
    assert limbed.residual < 0.6 * smooth.residual
    thin, fat = (thickness(one.vertices, one.faces) for one in (limbed, smooth))
    true = thickness(star.vertices, star.faces)
    assert abs(thin - true) < abs(fat - true)
