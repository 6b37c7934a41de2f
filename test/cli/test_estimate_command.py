"""The command around the fit, with a stand-in for it. `test_cli_processes` runs the real one."""

import csv
import json
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest
from made_estimate import made_clip, made_estimate, made_twin

from monophysics.capture.io.clip_file import load_clip, save_clip
from monophysics.capture.outcomes import Refusal
from monophysics.cli import manifest
from monophysics.cli.estimate import folder_names
from monophysics.cli.main import main
from monophysics.cli.table import cell
from monophysics.results.files import load_estimate

CLIP = made_clip(made_twin())


@pytest.fixture(autouse=True)
def fit(monkeypatch, tmp_path):
    """Records each fit's settings, and calls `between` after the quick estimate."""
    monkeypatch.chdir(tmp_path)
    save_clip(CLIP, "toy.npz")

    def estimates(clip, settings, progress):
        stand_in.settings.append(settings)
        progress("Fitting", 0.5)
        yield made_estimate(final=False, **stand_in.changes)
        stand_in.between()
        yield made_estimate(stage="refined", **stand_in.changes)

    stand_in = SimpleNamespace(estimates=estimates, settings=[], changes={}, between=lambda: None)
    monkeypatch.setitem(sys.modules, "monophysics.fit.estimator", stand_in)
    return stand_in


@pytest.fixture
def found(monkeypatch):
    """What reading any input yields."""
    items = [CLIP, Refusal("camera_moved", "The camera moved."), CLIP]
    monkeypatch.setattr("monophysics.capture.sources.read_drops", lambda *_: iter(items))
    return items


def estimate(*arguments):
    return main(["estimate", *arguments, "--out", "out"])


def rows():
    with open("out/summary.csv", encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_clip_and_the_quick_result_are_on_disk_during_the_refinement(fit, capsys):
    during = []
    fit.between = lambda: during.extend([load_estimate("out"), load_clip("out/drop_000/clip.npz")])
    assert estimate("toy.npz") == 0
    assert (during[0].stage, during[0].final) == ("quick", False)
    assert (during[1].images == CLIP.images).all()
    assert load_estimate("out/drop_000").stage == "refined"
    names = {path.name for path in Path("out/drop_000").iterdir()}
    assert names == {"clip.npz", "result.json", "trajectory.npz", "solid.npz", "report.html"}
    printed = capsys.readouterr()
    assert "24.1 kPa" in printed.out
    assert "Fitting" in printed.err


def test_flags_win_over_the_parameter_file(fit):
    Path("p.yaml").write_text("/**:\n ros__parameters:\n  fit: {density: 150, horizon: 3}\n")
    flags = ["--mass", "0.2", "--set", "refine.flow_loss=false", "--ground-frame", "desk"]
    assert estimate("toy.npz", *flags, "--config", "p.yaml") == 0
    (used,) = fit.settings
    assert (used.fit.mass, used.fit.density, used.fit.horizon) == (0.2, 0.0, 3.0)
    assert (used.refine.flow_loss, used.capture.ground_frame) == (False, "desk")


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["absent"], "absent does not exist"),
        (["toy.npz", "--density", "-3"], "--density must be a number from 0"),
        (["toy.npz", "--density", "0"], "--density must be above 0"),
        (["toy.npz", "--horizon", "nan"], "--horizon must be"),
        (["toy.npz", "--density", "900", "--mass", "1"], "not both"),
        (["toy.npz", "--preset", "fast"], "one of quick, standard, paper"),
        (["toy.npz", "--config", "absent.yaml"], "Cannot read absent.yaml"),
        (["toy.npz", "--set", "fit.horizn=2"], "Did you mean 'fit.horizon'"),
        (["toy.npz", "--shape", "absent.ply"], "absent.ply"),
        (["toy.npz", "--out", "toy.npz"], "is a file"),
        (["toy.npz", "--out", "toy.npz/below"], "Not a directory"),
    ],
)
def test_bad_input_gives_status_2_and_one_line(fit, capsys, arguments, expected):
    assert main(["estimate", "--out", "out", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert expected in line
    assert not fit.settings


def test_a_misspelt_flag_is_answered_with_the_nearest(capsys):
    with pytest.raises(SystemExit, match="2"):
        estimate("toy.npz", "--densty", "5")
    assert "Did you mean --density?" in capsys.readouterr().err


@pytest.mark.parametrize(("status", "expected"), [("too_stiff", 0), ("poor_fit", 0), ("failed", 1)])
def test_only_a_failed_fit_counts_as_no_estimate(fit, status, expected):
    fit.changes = {"status": status} | ({"twin": None} if status == "failed" else {})
    assert estimate("toy.npz") == expected
    assert json.loads(Path("out/drop_000/result.json").read_text())["status"] == status


def test_an_input_without_a_drop_gives_status_1_and_says_why_also_when_skipped(found, capsys):
    found[:] = [Refusal("no_drop", "Nothing fell.")]
    for _ in range(2):
        assert estimate("toy.npz") == 1
        assert "Nothing fell." in capsys.readouterr().err
        found.clear()
    assert not list(Path("out").glob("drop_*"))


def test_a_finished_run_is_skipped_and_another_is_refused_until_asked(fit, capsys):
    assert (estimate("toy.npz"), estimate("toy.npz")) == (0, 0)
    save_clip(replace(CLIP, frame_id="other"), "other.npz")
    Path("broken.npz").write_text("not a clip")
    before = Path("out/drop_000/result.json").read_bytes()
    assert estimate("toy.npz", "--horizon", "2") == estimate("other.npz") == 2
    assert "made with fit.horizon=1.0" in capsys.readouterr().err
    assert estimate("broken.npz", "--overwrite") == estimate("out/drop_000", "--overwrite") == 2
    assert (len(fit.settings), Path("out/drop_000/result.json").read_bytes()) == (1, before)
    assert (estimate("other.npz", "--overwrite"), len(fit.settings)) == (0, 2)


@pytest.mark.parametrize("name", ["pick.json", "result.json", "solid.npz"])
def test_a_drop_with_a_truncated_file_is_done_again(fit, name):
    assert estimate("toy.npz", "--gripper", "robotiq_2f_85") == 0
    path = Path("out/drop_000", name)
    path.write_bytes(path.read_bytes()[:300])
    for _ in range(2):
        assert estimate("toy.npz", "--gripper", "robotiq_2f_85") == 0
    assert len(fit.settings) == 2 and load_estimate("out").final
    assert json.loads(Path("out/drop_000/pick.json").read_text())["command"]


@pytest.mark.parametrize(("size", "masses"), [(1.0, [0.2, 0.2]), (1.6, [0.2, 0.2, 0.0])])
def test_a_mass_is_not_carried_over_to_an_object_of_another_size(fit, found, size, masses):
    solid = made_twin().solid
    solid = replace(solid.mapped(lambda points: size * points), volumes=size**3 * solid.volumes)
    fit.between = lambda: fit.changes.update(twin=made_twin(solid=solid))
    assert estimate("toy.npz", "--mass", "0.2") == 0
    assert [settings.fit.mass for settings in fit.settings] == masses


def test_overwriting_leaves_no_stale_drop_and_keeps_the_users_files(found):
    estimate("toy.npz")
    Path("out/drop_001/notes.txt").write_text("mine")
    del found[1:]
    assert estimate("toy.npz", "--overwrite") == 0
    assert [path.name for path in Path("out/drop_001").iterdir()] == ["notes.txt"]


@pytest.mark.parametrize(("fault", "status"), [(KeyboardInterrupt, 130), (ZeroDivisionError, 0)])
def test_a_stopped_run_goes_on_where_it_was(fit, found, capsys, fault, status):
    def stop_the_second_drop():
        if len(fit.settings) == 2:
            raise fault

    fit.between = stop_the_second_drop
    assert estimate("toy.npz") == status
    assert "Traceback" not in capsys.readouterr().err
    assert not load_estimate("out/drop_001").final
    assert (estimate("toy.npz"), len(fit.settings)) == (0, 3)
    assert load_estimate("out/drop_001").final


def test_a_fault_in_the_fit_gives_status_3_and_keeps_the_clip(fit, capsys):
    fit.estimates = lambda *_: [][0]
    assert estimate("toy.npz") == 3
    assert "Unexpected IndexError" in capsys.readouterr().err
    assert Path("out/drop_000/clip.npz").exists()


def test_two_runs_do_not_share_a_folder(capsys):
    Path("out").mkdir()
    with manifest.locked(Path("out"), wait=False):
        assert estimate("toy.npz") == 2
    assert "Another run" in capsys.readouterr().err


def test_many_inputs_carry_on_past_a_bad_one_into_one_table(fit):
    save_clip(CLIP, "=1+1.npz")
    Path("broken.npz").write_text("not a clip")
    assert estimate("broken.npz", "toy.npz", "=1+1.npz") == 0
    assert [(row["name"], row["drop"], row["status"]) for row in rows()] == [
        ("'=1+1", "drop_000", "ok"),
        ("broken", "", "error"),
        ("toy", "drop_000", "ok"),
    ]
    assert (rows()[2]["youngs_modulus"], rows()[2]["youngs_modulus_low"]) == ("24100.0", "15000.0")

    save_clip(CLIP, "broken.npz")
    fit.changes = {"status": "too_stiff"}
    assert (estimate("broken.npz", "toy.npz"), len(fit.settings)) == (0, 3)
    assert [row["status"] for row in rows()] == ["ok", "too_stiff", "ok"]
    assert rows()[1]["youngs_modulus"] == ""
    assert estimate("absent", "missing") == 2


@pytest.mark.parametrize(
    "text", ["=A1", "+1", "-x", "@a", "\t=1", "007", "1e5", "2024-01-02", "MAR1", "1-Jan", "TRUE"]
)
def test_text_cells_stay_text(text):
    assert cell(text) == f"'{text}"


def test_numbers_and_plain_text_are_left_alone():
    for value in (-0.5, "drop_000", "2024_05_run", "/data/a.mcap", "3 frames were lost", "marker1"):
        assert cell(value) == value


def test_inputs_of_one_name_get_folders_of_their_own():
    for name in ("x.mcap", "x.db3"):
        Path(name).touch()
    given = ["a/bag", "b/bag", "b/../b/bag/", "toy.npz", "x.mcap", "x.db3"]
    names = folder_names([Path(name) for name in given])
    assert list(names.values()) == ["a_bag", "b_bag", "toy", "x.mcap", "x.db3"]
