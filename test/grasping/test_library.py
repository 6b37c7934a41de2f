"""Products by name, their picks, and what a touch or a measurement adds."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import trimesh
from made_estimate import SIDES, made_estimate, made_twin
from scipy.spatial.transform import Rotation

import monophysics
from monophysics import InputError, Library, Material, pick, squeeze
from monophysics.cli.main import main
from monophysics.grasping import compression, gripping, planning
from monophysics.results import files

GEL = Material(20000.0, 0.4, friction=0.5, damping_time=0.001)
HAND = "franka_hand"


def gel(**changes):
    intervals = {"youngs_modulus": (12000.0, 33000.0)}
    return made_estimate(twin=made_twin(**{"material": GEL, "intervals": intervals} | changes))


@pytest.fixture(autouse=True)
def solves(monkeypatch, tmp_path):
    """Coarse squeezes, which are counted; in a folder of the test's own."""
    calls = []

    def coarse(*given, **more):
        calls.append(given)
        return compression.compress(*given, 200, **more)

    for module in (planning, gripping):
        monkeypatch.setattr(module, "compress", coarse)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    return calls


def pose(angles, position=(0.4, -0.1, 0.2)):
    matrix = np.eye(4)
    matrix[:3] = np.column_stack([Rotation.from_euler("xyz", angles, True).as_matrix(), position])
    return matrix


def test_a_name_is_text_and_never_a_path(tmp_path):
    library, names = Library("shelf"), ["../up", "/etc/x", ".", "Tofu", "tofu", "豆腐", "a" * 200]
    for name in names:
        library.add(name, [gel()])
    assert library.names() == sorted(names) and [*tmp_path.iterdir()] == [tmp_path / "shelf"]
    for name in ("", " ", "a\nb", "a" * 201):
        with pytest.raises(InputError, match="printable"):
            library.add(name, [gel()])
    library.remove("../up")
    assert "../up" not in library and len([*Path("shelf").iterdir()]) == len(names) - 1


def test_an_entry_is_an_ordinary_result_that_can_be_copied_and_takes_further_drops():
    first = Library("here").add("gel", [gel()], max_force=5.0)
    shutil.copytree("here", "there")
    library = Library("there")
    second = library.add("gel", [gel(initial_velocity=np.zeros(3))])
    (folder,) = Path("there").iterdir()
    assert monophysics.load_estimate(folder).twin.intervals == second.twin.intervals
    assert second.max_force == 5.0 and len(second.twin.samples.sources) == 2
    assert second.twin.solid.vertices == pytest.approx(first.twin.solid.vertices, abs=1e-3)
    assert np.ptp(second.twin.solid.vertices, axis=0) == pytest.approx(SIDES, abs=1e-3)
    assert np.ptp(second.twin.intervals["youngs_modulus"]) < 0.9 * 21000
    for drop, named in ((gel(), "count twice"), (gel(material=GEL.with_density(300)), "masses")):
        with pytest.raises(InputError, match=named):
            library.add(
                "gel",
                [
                    replace(
                        drop,
                        twin=replace(
                            drop.twin, last_seen=drop.twin.last_seen + (named == "masses")
                        ),
                    )
                ],
            )
    with pytest.raises(InputError, match="names nothing"):
        library.add("bad", [replace(gel(), status="poor_fit")])
    assert library.names() == ["gel"] and library.get("gel").revision == second.revision


def test_a_kill_in_mid_write_leaves_the_entry_and_a_damaged_one_spares_the_rest(
    monkeypatch, capsys
):
    library = Library()
    before = library.add("gel", [gel()])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(files, "save_record", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        library.add("gel", [gel(initial_velocity=np.zeros(3))])
    assert library.get("gel").revision == before.revision
    library.add("gel", max_squash=0.2)
    (entry,) = library.folder.glob("*/entry.json")
    assert len([*entry.parent.iterdir()]) == 2
    library.add("other", [gel()])
    entry.write_text("{")
    assert main(["library", "list"]) == 0
    printed = capsys.readouterr()
    assert printed.out.startswith("other\t") and "cannot be read" in printed.err
    assert main(["library", "remove", "gel"]) == 0 and library.names() == ["other"]


def test_the_commands_take_a_name_and_the_entry_keeps_a_touch():
    monophysics.save_estimate(gel(), "drop")
    shelf = ["--library", "shelf"]
    assert main(["library", "add", "drop", "drop", *shelf]) == 0

    def squeezed(*flags):
        assert main(["squeeze", "drop", "--out", ".", "--overwrite", *shelf, *map(str, flags)]) == 0
        return json.loads(Path("squeeze.json").read_text())

    before = squeezed()
    touch = "--touch", before["width"] - before["travel"][10], before["force"][10]
    assert squeezed(*touch)["readings"][0]["rank"] == pytest.approx(0.5, abs=0.15)
    squeezed(*touch)
    assert len(Library("shelf").get("drop").touches) == 1
    assert np.ptp(squeezed()["width_interval"]) < 0.8 * np.ptp(before["width_interval"])
    assert main(["library", "add", "drop", "--forget-touches", *shelf]) == 0
    assert squeezed() == before
    assert main(["export", "drop", "--format", "mesh", "--out", "gel.obj", *shelf]) == 0
    stored = Library("shelf").get("drop").twin.solid.vertices
    assert trimesh.load("gel.obj", process=False).vertices == pytest.approx(stored, abs=1e-6)
    assert main(["place", "drop", "--out", ".", *shelf]) == 0
    assert main(["squeeze", "absent", "--out", "x", *shelf]) == 2


def test_a_pick_follows_the_pose_and_solves_nothing_after_the_first(solves):
    entry = Library().add("gel", [gel()])
    pick(entry, pose((0, 0, 0)), HAND)
    solved = len(solves)
    for angles, width in [((0, 0, 37), 0.06), ((181, 1, -100), 0.06), ((90, 0, 200), 0.04)]:
        found = pick(entry, given := pose(angles), HAND)
        corners = entry.twin.solid.vertices @ given[:3, :3].T + given[:3, 3]
        assert found.width == pytest.approx(width, abs=0.002) and found.command.width < width
        assert np.ptp(corners @ found.axis) == pytest.approx(width, abs=0.003)
        assert found.gripper.pose[:2, 3] == pytest.approx(corners.mean(axis=0)[:2], abs=0.003)
        assert corners[:, 2].min() < found.gripper.pose[2, 3] < corners[:, 2].max()
        assert found.gripper.approach == pytest.approx([0, 0, -1])
    assert len(solves) == solved
    with pytest.raises(InputError, match="no rigid transform"):
        pick(entry, 1000 * np.eye(4), HAND)


def test_the_item_is_fresh_and_not_the_dough_that_was_flattened():
    twin = gel(material=replace(GEL, yield_stress=3000.0)).twin
    path = twin.trajectory
    flat = replace(path, positions=path.positions * (1, 1.2, 1), surface=path.surface * (1, 1.2, 1))
    dough = made_estimate(twin=replace(twin, trajectory=flat))
    assert squeeze(dough, at_rest=True, level=True).width == pytest.approx(0.072)
    entry = Library().add("dough", [dough])
    assert squeeze(entry, at_rest=True, level=True).width == pytest.approx(0.06)


@pytest.mark.parametrize(("wider", "stiffer"), [(1.06, 0.8), (0.94, 1.3)])
def test_a_touch_or_a_width_gives_a_gentler_command_that_still_holds(wider, stiffer):
    def command(**known):
        return squeeze(gel(), gripper=HAND, **known).command

    true = squeeze(gel(), gripper=HAND)
    width, forces = true.width * wider, true.force * stiffer
    least = np.interp(true.holding_force, forces, true.travel)
    touch = [(width - true.travel[10], forces[10])]
    blind, *known = (
        command(**x)
        for x in ({}, {"touches": touch}, {"width": width}, {"touches": touch, "width": width})
    )
    spare = np.array([width - least - one.width for one in known]) / width
    assert (spare > 0).all() and spare[::2].max() < 0.1
    assert np.ptp(known[2].force_interval) < np.ptp(known[1].force_interval)
    assert known[0].squash < blind.squash


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"touches": [(0.036, 5000)]}, "No sample explains"),
        ({"touches": [(0.08, 1)]}, "No sample explains"),
        ({"touches": [(36, 5)]}, "gap is 36"),
        ({"touches": (0.036, 5)}, "give 2 finite numbers"),
        ({"width": 40}, "width is 40"),
        ({"mass": 240}, "mass is 240"),
        ({"max_squash": 15}, "max_squash is 15"),
        ({"max_force": float("nan")}, "max_force is nan"),
    ],
)
def test_an_absurd_measurement_is_refused_by_name(arguments, named):
    with pytest.raises(InputError, match=named):
        squeeze(gel(), **arguments)


def test_a_mass_sets_the_weight_and_also_the_stiffness_if_the_density_was_unknown():
    own, heavy = squeeze(gel()), squeeze(gel(), mass=0.48)
    assert heavy.holding_force == pytest.approx(2 * own.holding_force)
    assert heavy.force == pytest.approx(own.force)
    weighed = squeeze(gel(density_assumed=True), mass=0.024)
    assert weighed.force[-1] == pytest.approx(own.force[-1] / 10, rel=0.1) and not weighed.warnings


def test_a_command_keeps_to_the_limits_or_says_what_it_would_take():
    free = squeeze(gel(), gripper="schunk_wsg_50").command
    squash, force = free.squash_interval[1], free.force_interval[1]
    kept = squeeze(gel(), gripper="schunk_wsg_50", max_squash=1.1 * squash, max_force=1.1 * force)
    assert kept.command.effort <= 1.1 * force and kept.command.hold_probability > 0.9
    for limit, named in (({"max_squash": squash / 3}, "a squash of"), ({"max_force": 1.0}, "1 N")):
        refused = squeeze(gel(), gripper="schunk_wsg_50", **limit)
        assert refused.command is None and named in refused.gripper.message
        assert (refused.gripper.verdict, refused.verdict) == ("too_delicate", "damages")
