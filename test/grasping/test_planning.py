"""What a squeeze tells a planner, through the API and the command."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from made_estimate import SIDES, START, made_estimate, made_twin
from scipy.spatial.transform import Rotation

import monophysics
from monophysics import InputError, Material, squeeze
from monophysics.cli.main import main
from monophysics.grasping import compression, planning
from monophysics.grasping.advice import advise
from monophysics.grasping.defaults import with_grasp
from monophysics.records.material import GRAVITY
from monophysics.results.summary import headline, summarise
from monophysics.samples.from_intervals import samples_of

WEIGHT = 800 * SIDES.prod() * GRAVITY
AREA = SIDES[0] * SIDES[1]
LOSSY = Material(24100.0, 0.33, density=800.0, loss_factor=0.3, relaxation_time=0.005)


@pytest.fixture(autouse=True)
def coarse(monkeypatch):
    """A block needs no more, and the suite is faster."""
    monkeypatch.setattr(
        planning, "compress", lambda *given, **more: compression.compress(*given, 200, **more)
    )


def of(status="ok", **changes):
    return made_estimate(status=status, twin=made_twin(**changes))


def plastic(stress):
    intervals = {"youngs_modulus": (8e4, 12e4), "yield_stress": (0.9 * stress, 1.1 * stress)}
    return of(material=Material(1e5, 0.45, stress, density=800.0), intervals=intervals)


def band(found):
    return np.log(found.force_high[-1] / found.force_low[-1])


def test_the_command_writes_the_curve_without_taichi_or_torch(tmp_path):
    monophysics.save_estimate(of(), tmp_path / "drop")
    script = (
        "import sys; from monophysics.cli.main import main;"
        "assert main('squeeze drop --out out --travel 0.004'.split()) == 0;"
        "assert not {'taichi', 'torch'} & set(sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    record = json.loads((tmp_path / "out/squeeze.json").read_text())
    assert (record["format_version"], record["axis"]) == (1, pytest.approx([0, 0, 1]))
    assert record["width"] == pytest.approx(SIDES[2])
    travel, force, low, high = (
        np.array(record[key]) for key in ("travel", "force", "force_low", "force_high")
    )
    assert (travel[0], travel[-1]) == (0, 0.004) and (np.diff(travel) > 0).all()
    assert force[0] == 0 and (low[1:] < force[1:]).all() and (force[1:] < high[1:]).all()
    assert 1 < force[-1] / (24100 * AREA * 0.1) < 1.5  # friction and the law both stiffen it
    assert "Can be grasped" in printed and f"{record['max_effort']:.3g} N" in printed
    again = ["squeeze", str(tmp_path / "drop"), "--out", str(tmp_path / "out")]
    assert (main(again), main([*again, "--overwrite"])) == (2, 0)


def test_the_holding_force_carries_the_weight_and_the_command_reaches_it():
    found = squeeze(of(), friction=0.8, acceleration=GRAVITY)
    assert 2 * 0.8 * found.holding_force == pytest.approx(2 * WEIGHT)
    at = np.interp(found.width - found.holding_opening, found.travel, found.force)
    assert at == pytest.approx(found.holding_force)
    assert found.opening < found.width_interval[0]
    assert np.interp(found.width - found.opening, found.travel, found.force_low) > found.max_effort
    assert (found.verdict, found.damage, found.damage_force) == ("holds", None, None)


def test_a_longer_hold_relaxes_a_lossy_body_and_widens_the_uncertainty():
    slow = LOSSY.slow_modulus
    intervals = {"youngs_modulus": (2e4, 3e4), "loss_factor": (0.2, 0.45)}
    estimate = of(material=LOSSY, intervals=intervals)
    at_once, usual, long = (squeeze(estimate, hold=hold) for hold in (0.005, 0.5, 50))
    assert usual.force[1:] / at_once.force[1:] == pytest.approx(
        slow / LOSSY.youngs_modulus, rel=0.1
    )
    assert long.force[-1] < usual.force[-1] and band(at_once) < band(usual) < band(long)


def test_uncertainty_about_the_structure_widens_the_band():
    assert band(squeeze(of())) < band(squeeze(of(thickness_doubt=0.5)))


@pytest.mark.parametrize(
    ("stress", "verdict"), [(3000.0, "holds"), (520.0, "marginal"), (150.0, "damages")]
)
def test_a_plastic_block_dents_at_its_yield_stress(stress, verdict):
    found = squeeze(plastic(stress))
    assert (found.verdict, found.damage) == (verdict, "dents")
    assert found.damage_force == pytest.approx(np.sqrt(1.5) * stress * AREA, rel=0.25)
    assert found.holding_force < found.max_effort < 2 * WEIGHT
    assert ("too delicate" in found.message) == (verdict == "damages")


def test_a_foam_buckles_near_its_relaxed_buckling_stress():
    foam = replace(LOSSY, poisson_ratio=0.1, buckling_stress=1700.0, density=50.0)
    found = squeeze(of(material=foam))
    relaxed = 1700 * foam.slow_modulus / foam.youngs_modulus
    assert (found.damage, found.verdict) == ("buckles", "holds")
    assert found.damage_force == pytest.approx(relaxed * AREA, rel=0.25)


def test_a_travel_that_ends_before_the_hold_says_so():
    found = squeeze(of(), travel=0.0003)
    assert (found.verdict, found.holding_opening) == ("beyond_travel", None)


def test_a_too_stiff_object_gets_a_lower_bound_from_its_modulus_and_not_from_the_stand_in():
    material, intervals = Material(1e9, 0.3, density=800.0), {"youngs_modulus": (1e5, None)}
    found = squeeze(of("too_stiff", material=material, intervals=intervals))
    at_the_bound = squeeze(of(material=replace(material, youngs_modulus=1e5)))
    assert found.force_high is None and (found.force == found.force_low).all()
    assert 0.2 * at_the_bound.force[-1] < found.force[-1] < at_the_bound.force[-1]
    assert "lower bound" in found.warnings[0]


def test_pads_press_where_they_are_put():
    egg = made_estimate(twin=made_twin("ellipsoid"))
    middle, end = (
        squeeze(egg, axis=(0, 3, 0), pad=(0.01, 0.02), point=point, travel=0.004)
        for point in (None, np.add(START, [0.035, 0.2, 0]))
    )
    assert middle.width == pytest.approx(SIDES[1], rel=0.01) and not middle.warnings
    assert end.width == pytest.approx(SIDES[1] * np.sqrt(1 - 0.6**2), rel=0.04)
    assert end.centre == pytest.approx(np.add(START, [0.035, 0, 0]), abs=1e-3)
    assert abs(end.pad_axis[0]) == pytest.approx(1) and "swing" in end.warnings[0]


def test_a_hollow_ball_is_firmer_at_first_touch_than_the_solid_one_that_bounces_alike():
    solid, shell = (squeeze(of(shape="ellipsoid", hollow=hollow)) for hollow in (False, True))
    ratios = shell.force[1:] / solid.force[1:]
    assert np.interp(0.07 * solid.width, solid.travel[1:], ratios) == pytest.approx(2, rel=0.15)
    assert ratios[-1] == pytest.approx(1, rel=0.1)


def test_bumps_leave_more_uncertainty_about_a_flat_face_than_about_a_round_one():
    block, egg = (
        squeeze(of(shape=shape, intervals={}), travel=0.004) for shape in ("box", "ellipsoid")
    )
    assert band(block) > 1.1 * band(egg)
    assert block.width_interval[0] < block.width < block.width_interval[1]


def test_the_force_is_as_open_as_the_modulus_and_says_so():
    found = squeeze(of(intervals={"youngs_modulus": (2410.0, 241000.0)}))
    assert band(found) == pytest.approx(np.log(100), rel=0.15)
    assert "do not rely on this force" in found.warnings[0]


def test_the_force_follows_a_material_that_the_caller_has_changed():
    twin = made_twin()
    twin = replace(twin, samples=samples_of(twin))
    doubled = replace(twin, material=twin.material.with_density(1600.0))
    before, after = (squeeze(made_estimate(twin=one)).force for one in (twin, doubled))
    assert after == pytest.approx(2 * before)


def test_a_too_stiff_objects_force_is_that_of_its_bound_at_each_hold():
    intervals = {"youngs_modulus": (1e5, None), "slow_modulus": (2.5e4, None)}
    stiff = of("too_stiff", material=Material(1e9, 0.3, density=800.0), intervals=intervals)
    at_once, usual, long = (squeeze(stiff, hold=hold).force[-1] for hold in (0.005, 0.5, 50))
    slow = squeeze(of(material=Material(2.5e4, 0.3, density=800.0), intervals={}))
    assert slow.force_low[-1] / 2 < usual < slow.force[-1]
    assert long < usual / 3 < at_once / 9


def test_an_oblique_grasp_turns_the_object_or_loses_it():
    egg, axis = made_estimate(twin=made_twin("ellipsoid")), (1, 0, 1)
    assert "turns between the plates" in squeeze(egg, axis=axis, friction=0.1).warnings[0]
    with pytest.raises(InputError, match="slips out"):
        squeeze(egg, axis=axis, friction=0.1, pad=(0.01, 0.01))


def test_at_rest_it_is_turned_as_it_lies_and_only_a_plastic_body_is_dented():
    twin = made_twin()
    turn = Rotation.from_euler("z", 90, degrees=True).as_matrix() * [1, 1, 0.75]
    path = twin.trajectory
    for array in (path.positions, path.surface):
        array[-1] = (array[0] - START) @ turn.T + [0.1, 0, 0.015]
    elastic = squeeze(made_estimate(twin=twin), at_rest=True)
    assert elastic.width == pytest.approx(0.04) and "under the object" in elastic.warnings[0]
    assert elastic.centre == pytest.approx([0.1, 0, 0.02], abs=1e-6)
    dough = made_estimate(twin=replace(twin, material=Material(1e5, 0.45, 3e3)))
    assert squeeze(dough, at_rest=True).width == pytest.approx(0.03)
    level = squeeze(dough, at_rest=True, level=True)
    assert level.axis == pytest.approx([1, 0, 0], abs=1e-5) and level.width == pytest.approx(0.06)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"travel": 0.04}, "for a width of 0.04 m"),
        ({"travel": float("nan")}, "travel is nan"),
        ({"hold": 0}, "hold"),
        ({"friction": 0}, "friction"),
        ({"acceleration": -1}, "acceleration"),
        ({"axis": (0, 0, 0)}, "all zero"),
        ({"axis": "x"}, "3 finite numbers"),
        ({"axis": (1, 0, 0), "level": True}, "Leave one out"),
        ({"pad": (20, 20)}, "side of the pad"),
        ({"point": START}, "needs a pad"),
        ({"pad": (0.02, 0.02), "point": (1, 1, 1)}, "miss the object"),
    ],
)
def test_an_impossible_squeeze_is_refused_by_name(arguments, named):
    with pytest.raises(InputError, match=named):
        squeeze(of(), **arguments)


@pytest.mark.parametrize("estimate", [of("poor_fit"), made_estimate(status="failed", twin=None)])
def test_a_fit_that_cannot_be_trusted_gives_no_force(estimate):
    with pytest.raises(InputError, match="gives no force"):
        squeeze(estimate)
    assert with_grasp(estimate).grasp is None


def test_the_summary_leads_with_the_grasp_and_advice_is_given_once():
    estimate = with_grasp(with_grasp(of(intervals={"youngs_modulus": (5e3, 1e5)})))
    for text in (summarise(estimate), headline(estimate)):
        assert text.index(f"{estimate.grasp.max_effort:.3g} N") < text.index("Young's modulus")
    assert estimate.message.count("To narrow the interval") == 1


@pytest.mark.parametrize(
    ("status", "modulus", "ends", "changes", "said"),
    [
        ("ok", 2e4, (1.5e4, 3e4), {}, []),
        ("ok", 4e5, (1e5, 2e6), {}, ["from 60 cm (this was 18 cm)", "480 fps (this was 50 fps)"]),
        ("ok", 8e3, (2e3, 3e4), {}, ["fill more of the image", "Another drop"]),
        (
            "ok",
            4e5,
            (1e5, 2e6),
            {"geometry_intervals": {"volume": (1e-4, 4e-4)}},
            ["give its mesh with --shape"],
        ),
        ("too_stiff", 1e7, (5e4, None), {}, ["up to 200 kPa", "240 fps", "No drop will resolve"]),
        ("too_stiff", 1e7, (2e6, None), {}, ["No height or frame rate will resolve it"]),
    ],
)
def test_the_next_drop_is_advised(status, modulus, ends, changes, said):
    material = Material(modulus, 0.3, density=800.0)
    advice = advise(of(status, material=material, intervals={"youngs_modulus": ends}, **changes))
    assert bool(advice) == bool(said) and all(part in advice for part in said), advice
