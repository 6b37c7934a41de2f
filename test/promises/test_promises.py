"""What each release wrote still opens, and what it offered is still there."""

import json
import shutil
from pathlib import Path

import numpy as np
import public_surface
import pytest

import monophysics
from monophysics.cli import manifest
from monophysics.cli.main import main
from monophysics.settings.grippers import load_gripper
from monophysics.settings.loading import flatten

FIRST, SECOND, THIRD = RELEASES = [Path(__file__).with_name(f"release_{n}") for n in (1, 2, 3)]
DROP = Path("out", "drop_000")


@pytest.fixture(params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


def promised(release, part):
    return json.loads((release / "surface.json").read_text())[part]


def result_of(drop):
    return json.loads((drop / "result.json").read_text())


def assert_says_all_of(new, old, where=""):
    if isinstance(old, dict):
        for key in old.keys() - {"revision"}:
            assert_says_all_of(new[key], old[key], f"{where}/{key}")
    elif isinstance(old, list):
        for index, pair in enumerate(zip(new, old, strict=True)):
            assert_says_all_of(*pair, f"{where}/{index}")
    else:
        assert new == (pytest.approx(old, 1e-6, 1e-6) if isinstance(old, float) else old), where


def test_every_flag_is_taken_as_before_and_no_new_one_is_required(release):
    commands = public_surface.flags()
    for command, before in promised(release, "flags").items():
        now = commands[command]
        for flag, (count, choices, _) in before.items():
            assert now[flag][0] == count, (command, flag)
            assert not now[flag][1] or set(choices) <= set(now[flag][1]), (command, flag)
        assert all(before[flag][2] for flag, (*_, required) in now.items() if required), command


def test_every_call_and_record_takes_its_arguments_as_before(release):
    signatures = public_surface.signatures()
    for name, before in promised(release, "signatures").items():
        now = signatures[name]
        positional = [part[:2] for part in before if part[1] != "KEYWORD_ONLY"]
        assert [part[:2] for part in now[: len(positional)]] == positional, name
        assert {part[0] for part in before} <= {part[0] for part in now}, name
        assert {part[0] for part in now if part[2]} <= {part[0] for part in before if part[2]}, name


def test_no_message_has_changed(release):
    """Any change of a field changes the type's hash, which cuts off subscribers and bags."""
    now, before = public_surface.messages(Path(__file__).parents[2]), promised(release, "messages")
    assert {name: now.get(name) for name in before} == before


def test_every_setting_keeps_its_name_and_type(release):
    assert promised(release, "settings").items() <= public_surface.settings().items()


def test_a_parameter_file_loads():
    first, second, third = (monophysics.load_settings(one / "estimator.yaml") for one in RELEASES)
    assert (first.fit.density, first.fit.horizon, second.fit.mass) == (800.0, 0.05, 0.268)
    assert third.grasp.gripper == "robotiq_2f_85"


def test_a_gripper_file_loads():
    gripper = load_gripper(THIRD / "gripper.yaml")
    assert (gripper.stroke, gripper.min_force, gripper.pad) == (0.11, 3.0, (0.019, 0.03))


def test_a_runs_manifest_is_read(release):
    run = manifest.read_run(release / "out")
    assert (run.complete, run.drops, run.settings["fit.preset"]) == (True, 1, "standard")
    assert set(run.settings) <= set(flatten(monophysics.Settings()))


def test_a_result_loads_and_is_saved_again_with_all_that_it_said(release, tmp_path):
    drop = release / DROP
    estimate = monophysics.load_estimate(drop)
    assert estimate.twin.material.youngs_modulus == result_of(drop)["youngs_modulus"]
    assert len(estimate.twin.gaussians.means) > 50
    monophysics.save_estimate(estimate, tmp_path / "again")
    assert_says_all_of(result_of(tmp_path / "again"), result_of(drop))
    for name in {path.name for path in drop.glob("*.npz")} - {"clip.npz"}:
        with np.load(drop / name) as old, np.load(tmp_path / "again" / name) as new:
            for key in set(old) - {"revision"}:
                np.testing.assert_array_equal(new[key], old[key], strict=True)


def test_a_result_predicts_and_exports(release, tmp_path):
    drop = str(shutil.copytree(release / DROP, tmp_path / "drop"))
    arguments = ["--height", "0.05", "--duration", "0.2", "--out", str(tmp_path / "predicted")]
    assert main(["predict", drop, *arguments]) == 0
    with np.load(tmp_path / "predicted" / "trajectory.npz") as predicted:
        assert predicted["surface"][..., 2].min() == pytest.approx(0.75, abs=0.005)
    assert main(["export", drop]) == 0
    assert "<flex" in (tmp_path / "drop" / "mujoco.xml").read_text()


def test_a_result_without_a_loss_factor_squeezes(tmp_path):
    assert main(["squeeze", str(FIRST / DROP), "--out", str(tmp_path)]) == 0
    curve = json.loads((tmp_path / "squeeze.json").read_text())
    stress = curve["force"][-1] / curve["width"] ** 2
    assert 0.05 < stress / result_of(FIRST / DROP)["youngs_modulus"] < 1
    assert curve["force_low"][-1] < curve["force"][-1] / 2


def test_a_result_squeezes_as_it_did(tmp_path):
    assert main(["squeeze", str(SECOND / DROP), "--out", str(tmp_path)]) == 0
    new, old = (
        json.loads((one / "squeeze.json").read_text()) for one in (tmp_path, SECOND / "squeeze")
    )
    assert old.keys() <= new.keys()
    assert new["force"][-1] == pytest.approx(old["force"][-1], rel=0.2)
    assert new["force_low"][-1] < old["force"][-1] < new["force_high"][-1]


def test_a_result_with_no_mass_gives_a_command_and_forces_that_cover_a_plush(tmp_path):
    gripper = str(THIRD / "gripper.yaml")
    assert main(["squeeze", str(THIRD / DROP), "--out", str(tmp_path), "--gripper", gripper]) == 0
    new, old = (
        json.loads((one / "squeeze.json").read_text()) for one in (tmp_path, THIRD / "squeeze")
    )
    assert all(old[part].keys() <= new[part].keys() for part in ("gripper", "command"))
    assert new["force_low"][-1] < old["force"][-1] / 12 < old["force"][-1] < new["force_high"][-1]
    assert new["holding_opening"] == pytest.approx(old["holding_opening"])


def test_a_clip_keeps_what_it_said_of_its_masks_and_its_rig():
    (clip,) = monophysics.read_drops(SECOND / DROP / "clip.npz")
    assert np.flatnonzero(clip.borrowed).tolist() == [clip.mask_errors.argmax()] == [5]
    assert (clip.rig.height, clip.camera.exposure) == (0.005, 0.001)


def test_a_clip_is_read_and_gives_its_modulus_again(release):
    (clip,) = monophysics.read_drops(release / DROP / "clip.npz")
    assert (clip.images.shape[1:], clip.ground_height) == ((112, 112, 3), 0.75)
    assert clip.warnings == ("A remark.",)
    overrides = {"fit.preset": "quick", "fit.material": "neo_hookean", "fit.horizon": 0.0}
    twin = monophysics.estimate(clip, monophysics.load_settings(overrides=overrides)).twin
    assert twin.material.youngs_modulus == pytest.approx(2e4, rel=0.25)
    assert twin.solid.centre == pytest.approx(result_of(release / DROP)["position"], abs=0.01)
