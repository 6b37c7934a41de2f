"""Gripper profiles, and the command that each is given."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from made_estimate import SIDES, START, made_clip, made_estimate, made_twin

import monophysics
from monophysics import InputError, Material, squeeze
from monophysics.cli.main import main
from monophysics.grasping import approach, compression, gripping, planning
from monophysics.grasping.command import Candidates, plan_command
from monophysics.grasping.defaults import with_grasp
from monophysics.grasping.forces import SampledForces
from monophysics.records.solid import Solid
from monophysics.results.summary import summarise
from monophysics.samples.density import at_one_density, with_unknown_density
from monophysics.samples.from_intervals import samples_of
from monophysics.settings.grasp import GraspSettings
from monophysics.settings.grippers import load_gripper, shipped_grippers

UP = np.array([0.0, 0.0, 1.0])
PLUSH = Material(8000.0, 0.1, density=80.0)
PROFILE = {
    "stroke": 0.3,
    "min_force": 30,
    "max_force": 70,
    "pad": [0.3, 0.3],
    "friction": 0.5,
    "open_position": 0.15,
    "closed_position": 0,
}


@pytest.fixture(autouse=True)
def coarse(monkeypatch):
    for module in (planning, gripping):
        monkeypatch.setattr(
            module, "compress", lambda *given, **more: compression.compress(*given, 200, **more)
        )


@pytest.fixture
def profile(tmp_path):
    def write(**changes):
        values = {key: x for key, x in (PROFILE | changes).items() if x is not None}
        (path := tmp_path / "mine.yaml").write_text(json.dumps(values))
        return path

    return write


def of(material=PLUSH, status="ok", **changes):
    modulus = material.youngs_modulus
    changes = {"intervals": {"youngs_modulus": (modulus / 1.5, modulus * 1.5)}} | changes
    return made_estimate(status=status, twin=made_twin(material=material, **changes))


def test_each_shipped_profile_gives_its_drivers_position():
    halfway = {name: load_gripper(name) for name in shipped_grippers()}
    assert {name: one.position(one.stroke / 2) for name, one in halfway.items()} == pytest.approx(
        {
            "franka_hand": 0.02,
            "onrobot_rg2": 0.05,
            "robotiq_2f_85": 0.39645,
            "robotiq_hand_e": 0.0125,
            "schunk_wsg_50": 0.0275,
        }
    )
    assert load_gripper("robotiq_2f_85").position(0) == 0.7929
    described = GraspSettings.__dataclass_fields__["gripper"].metadata["description"]
    assert all(name in described for name in halfway)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"stroke": 85}, "stroke must be a number from 0.002 to 1 m"),
        ({"stroke": None, "strok": 0.1}, "Did you mean 'stroke'"),
        ({"friction": None}, "It lacks friction"),
        ({"pad": 0.02}, "pad must be two numbers"),
        ({"pad": [20, 20]}, "pad must be two numbers"),
        ({"min_force": True}, "min_force must be a number"),
        ({"max_force": "70 N"}, "got '70 N'"),
        ({"min_force": 100}, "min_force is above max_force"),
        ({"open_position": 0}, "are equal"),
        ({"reach": 0.1}, "reach is shorter"),
        ({"stops_at_width": "no"}, "must be true or false"),
        ({"tool_frame": "tool0"}, "It lacks tool_offset, closing_axis"),
        ({"closing_axis": "z"}, "must be x or y"),
        ({"advance": [0.3, 0]}, "advance must be pairs"),
        ({"advance": [[300, 0], [0, 20]]}, "advance must be pairs"),
        ({"advance": [[0, 0], [0.3, 0.02]]}, "not 0 at full stroke"),
        ({"format_version": 2}, "Update monophysics"),
    ],
)
def test_a_wrong_profile_is_refused_by_name(profile, changes, named):
    with pytest.raises(InputError, match=named):
        load_gripper(profile(**changes))


def test_numbers_in_quotes_are_read(profile):
    assert load_gripper(profile(format_version="1", stroke="0.1")).stroke == 0.1


def test_an_unknown_gripper_is_refused_before_any_fit(tmp_path, capsys):
    assert main(["estimate", "nothing", "--out", str(tmp_path), "--gripper", "franka"]) == 2
    assert "franka_hand" in capsys.readouterr().err
    with pytest.raises(InputError, match="Cannot read"):
        squeeze(of(), gripper=tmp_path / "absent.yaml")


@settings(max_examples=15)
@given(st.floats(0.6, 0.97), st.floats(50, 5000), st.floats(0, 30))
def test_the_command_holds_new_springs_as_often_as_it_says(probability, stiffness, least_force):
    rng, samples = np.random.default_rng(0), samples_of(made_twin())
    gripper = replace(load_gripper("onrobot_rg2"), min_force=least_force, max_force=40)

    def springs(count):
        return rng.normal(0.06, 0.003, count), stiffness * rng.lognormal(0, 0.4, count)

    (widths, slopes), travel = springs(len(samples)), np.linspace(0, 0.036, 31)
    curves = SampledForces(widths, travel, np.outer(slopes, travel))
    objects = Candidates(samples, curves, np.full(len(samples), 0.3), widths, None, False)
    command = plan_command(gripper, objects, probability).command
    widths, slopes = springs(20000)
    forces = np.minimum(slopes * (widths - command.width), command.effort)
    held = np.mean(forces >= 0.3 * rng.lognormal(0, 0.2, len(forces)))
    assert held == pytest.approx(command.hold_probability, abs=0.05)
    assert command.hold_probability > probability - 0.02
    assert command.mode == "force" or command.hold_probability < probability + 0.02


def test_a_strong_gripper_is_told_a_width_and_a_gentle_one_a_force(profile, tmp_path, capsys):
    monophysics.save_estimate(of(), tmp_path / "drop")
    words = ["squeeze", str(tmp_path / "drop"), "--out", str(tmp_path), "--gripper", str(profile())]
    assert main(words) == 0
    record = json.loads((tmp_path / "squeeze.json").read_text())
    command = record["command"]
    assert (command["mode"], command["effort"]) == ("position", 30)
    assert 0.8 * SIDES[2] < command["width"] < record["holding_opening"]
    assert command["position"] == pytest.approx(command["width"] / 2)
    assert record["holding_force"] < command["force"] < 30 and command["dent_probability"] == 0
    assert capsys.readouterr().out.startswith("mine: Move to")

    gentle = squeeze(of(), gripper=profile(min_force=0))
    assert gentle.command.mode == "force" and gentle.command.squash < command["squash"]
    assert 1.2 < gentle.command.effort / gentle.holding_force < 3
    assert squeeze(of()).command is None


def test_more_uncertainty_or_more_certainty_of_holding_closes_further(profile):
    usual, surer = (squeeze(of(), gripper=profile(), probability=p).command for p in (0.8, 0.98))
    uncertain = of(intervals={"youngs_modulus": (200.0, 9000.0)})
    assert surer.width < usual.width
    assert squeeze(uncertain, gripper=profile(), probability=0.8).command.width < usual.width


def test_a_short_travel_does_not_change_the_command(profile):
    heavy = of(replace(PLUSH, density=800.0))
    whole, short = (squeeze(heavy, gripper=profile(), travel=x).command for x in (None, 0.0005))
    assert short.width == pytest.approx(whole.width, abs=0.0005)


@pytest.mark.parametrize(
    ("material", "changes", "verdict"),
    [
        (PLUSH, {"stroke": 0.03}, "too_wide"),
        (Material(1e5, 0.3, density=8000.0), {"min_force": 1, "max_force": 10}, "too_heavy"),
        (Material(300.0, 0.3, density=3000.0), {"pad": [0.03, 0.03]}, "too_delicate"),
    ],
)
def test_what_a_gripper_cannot_take_is_said_plainly(profile, material, changes, verdict):
    found = squeeze(of(material), gripper=profile(**changes))
    assert (found.command, found.gripper.verdict) == (None, verdict)
    assert found.gripper.message.startswith(f"Too {verdict[4:]} for mine: ")


def test_an_object_that_may_not_fit_is_uncertain(profile):
    plan = squeeze(of(), gripper=profile(stroke=1.02 * SIDES[2])).gripper
    assert plan.verdict == "uncertain" and "may be too wide" in plan.message
    assert 0.5 < plan.command.hold_probability < 0.8


def test_a_dough_gets_its_chance_of_a_dent(profile):
    soft, firm = (
        squeeze(of(Material(1e5, 0.45, stress, density=1200.0)), gripper=profile()).gripper
        for stress in (800.0, 5e4)
    )
    assert (soft.verdict, firm.verdict) == ("dents", "holds")
    assert firm.command.dent_probability < 0.05 and soft.command.dent_probability > 0.8


def test_a_too_stiff_object_is_taken_by_force():
    stiff = of(
        Material(1e9, 0.3, density=800.0), "too_stiff", intervals={"youngs_modulus": (1e5, None)}
    )
    command = squeeze(stiff, gripper="franka_hand").command
    assert (command.mode, command.effort, command.dent_probability) == ("force", 30, None)


def test_from_above_the_fingers_are_level_and_clear_the_table(tmp_path):
    estimate = with_grasp(of(), GraspSettings("robotiq_2f_85"))
    pick = estimate.pick
    assert abs(estimate.grasp.axis[2]) > 0.99 and abs(pick.axis[1]) > 0.99
    assert pick.width == pytest.approx(SIDES[1], rel=0.02)
    assert pick.centre[2] - pick.pad[1] / 2 == pytest.approx(approach.CLEARANCE, abs=1e-3)
    assert pick.gripper.approach == pytest.approx(-UP)
    tips = pick.gripper.pose[2, 3] - pick.pad[1] / 2 + pick.gripper.approach_distance
    assert tips == pytest.approx(SIDES[2] + approach.CLEARANCE, abs=1e-3)
    assert summarise(estimate).splitlines()[1].startswith("robotiq_2f_85: Move to")
    monophysics.save_estimate(estimate, tmp_path, made_clip(estimate.twin))
    assert json.loads((tmp_path / "pick.json").read_text())["command"] == json.loads(
        json.dumps(vars(pick.command))
    )
    page = (tmp_path / "report.html").read_text()
    assert page.index("robotiq_2f_85: Move to") < page.index(estimate.message)


def solid_of(mesh):
    mesh.apply_translation([0, 0, -mesh.bounds[0, 2]])
    return Solid(mesh.center_mass[None], np.array([mesh.volume]), mesh.vertices, mesh.faces)


def test_the_pads_go_where_the_object_fits_and_the_palm_stays_above_it():
    franka, box = load_gripper("franka_hand"), trimesh.creation.box
    head = box([0.06, 0.12, 0.04], trimesh.transformations.translation_matrix([0.07, 0, 0]))
    mallet = solid_of(box([0.12, 0.03, 0.04]) + head)
    site = approach.site_from_above(mallet, franka, UP, 0.0)
    assert site.passage == pytest.approx(0.03, abs=0.002) and site.point[0] < 0.031
    tower = approach.site_from_above(solid_of(box([0.04, 0.04, 0.2])), franka, UP, 0.0)
    assert tower.point[2] - franka.pad[1] / 2 + franka.reach > 0.2
    assert approach.site_from_above(solid_of(box([0.05, 0.05, 0.002])), franka, UP, 0.0) is None


def test_a_foam_that_buckles_under_its_weight_is_not_harmed():
    foam = Material(2e4, 0.1, density=800.0, buckling_stress=120.0)
    found = squeeze(of(foam))
    assert found.damage == "buckles" and found.damage_force < found.holding_force
    assert found.verdict == "holds" and "dent" not in found.message


@pytest.mark.parametrize("name", shipped_grippers())
def test_the_fingertips_clear_the_table_when_they_have_closed(name):
    twin, gripper = of().twin, load_gripper(name)
    for array in (twin.trajectory.positions, twin.trajectory.surface):
        array[-1] = (array[0] - START)[:, [0, 2, 1]] * [1, -1, 1] + [0, 0, SIDES[1] / 2]
    twin = replace(twin, material=replace(PLUSH, youngs_modulus=5e4))
    plan = squeeze(made_estimate(twin=twin), at_rest=True, level=True, gripper=name).gripper
    tips = plan.pose[2, 3] - gripper.pad[1] / 2 - gripper.advance_at(plan.command.width)
    assert approach.CLEARANCE - 1e-4 < tips < 0.03
    assert gripper.advance_at(0.04) > 0.01 or name not in ("onrobot_rg2", "robotiq_2f_85")
    if gripper.tool_frame:
        closing = plan.tool_pose[:3, "xy".index(gripper.closing_axis)]
        assert abs(closing @ plan.pose[:3, 1]) == pytest.approx(1) and plan.tool_pose[2, 2] < -0.99
        assert plan.tool_pose[2, 3] - plan.pose[2, 3] == pytest.approx(gripper.tool_offset)


@pytest.mark.parametrize(("name", "force"), [("onrobot_rg2", 20), ("robotiq_hand_e", 185)])
def test_a_driver_with_one_force_is_told_a_width(name, force):
    tofu = Material(26000.0, 0.47, density=1050.0)
    command = squeeze(of(tofu), gripper=name).command
    assert (command.mode, command.effort) == ("position", force) and command.force < 20


def test_where_the_width_is_no_stop_a_force_is_given_only_if_it_is_gentler(profile):
    """Some of these are so soft that the least force would crush them."""
    mixed = of(Material(1e6, 0.3, density=800.0), intervals={"youngs_modulus": (5e3, 3e6)})
    stopping, going_on = (
        squeeze(mixed, gripper=profile(stops_at_width=stops), probability=0.8).command
        for stops in (True, False)
    )
    assert (stopping.mode, going_on.mode, going_on.effort) == ("force", "position", 70)
    firm = of(Material(3e6, 0.3, density=800.0))
    assert squeeze(firm, gripper=profile(stops_at_width=False)).command.mode == "force"


def test_the_ideal_grippers_command_is_that_of_a_profile_without_limits(profile):
    found = squeeze(of(), gripper=profile(min_force=0))
    assert (found.max_effort, found.opening) == (found.command.effort, found.command.width)


@pytest.mark.parametrize("named", [True, False])
def test_squeeze_prints_one_command_with_its_results_warnings(profile, tmp_path, capsys, named):
    dough = replace(of(Material(1e5, 0.45, 600.0, density=1200.0)), warnings=("The table is off.",))
    monophysics.save_estimate(dough, tmp_path / "drop")
    words = ["squeeze", str(tmp_path / "drop"), "--out", str(tmp_path)]
    assert main(words + ["--gripper", str(profile())] * named) == 0
    printed, record = capsys.readouterr(), json.loads((tmp_path / "squeeze.json").read_text())
    assert len(re.findall("Move to|Close towards|opening", printed.out)) == 1
    assert "lasting dent" in printed.out and "No safe" not in printed.out
    assert "The table is off." in record["warnings"] and "The table is off." in printed.err


@pytest.mark.parametrize("status", ["ok", "too_stiff"])
def test_with_no_mass_the_forces_are_open_and_the_position_is_as_good(profile, status):
    ends = (2e4, 4e4) if status == "ok" else (2e5, None)
    weighed = of(Material(3e4 if ends[1] else 1e6, 0.3), status, intervals={"youngs_modulus": ends})
    twin = replace(weighed.twin, density_assumed=True)
    twin = with_unknown_density(replace(twin, samples=samples_of(twin) if ends[1] else None))
    assert twin.intervals["youngs_modulus"][0] < ends[0] * 0.08
    assert at_one_density(twin).intervals["youngs_modulus"][0] == pytest.approx(ends[0], rel=0.1)
    known, unknown = (
        squeeze(one, gripper=profile()) for one in (weighed, replace(weighed, twin=twin))
    )
    plush = known.force[-1] * 80 / 1000
    assert unknown.force_low[-1] < plush and unknown.command.mode == known.command.mode
    assert unknown.command.width == pytest.approx(known.command.width, abs=0.001)
    assert unknown.holding_opening == pytest.approx(known.holding_opening, abs=1e-6)


def test_a_yield_stress_is_shown_with_its_uniaxial_value():
    assert "uniaxial: 2.45 kPa" in summarise(of(Material(1e5, 0.45, 2000.0)))
