"""What the first release wrote still opens, and what it offered is still there."""

import json
import shutil
from pathlib import Path

import numpy as np
import public_surface
import pytest

import monophysics
from monophysics.cli import manifest
from monophysics.cli.main import main
from monophysics.settings.loading import flatten

RELEASE = Path(__file__).with_name("release_1")
DROP = RELEASE / "out" / "drop_000"
PROMISED = json.loads((RELEASE / "surface.json").read_text())
RESULT = json.loads((DROP / "result.json").read_text())


@pytest.mark.parametrize("command", PROMISED["flags"])
def test_every_flag_is_taken_as_before_and_no_new_one_is_required(command):
    now, before = public_surface.flags()[command], PROMISED["flags"][command]
    for flag, (count, choices, _) in before.items():
        assert now[flag][0] == count, flag
        assert not now[flag][1] or set(choices) <= set(now[flag][1]), flag
    assert all(before[flag][2] for flag, (*_, required) in now.items() if required)


@pytest.mark.parametrize("name", PROMISED["signatures"])
def test_every_call_and_record_takes_its_arguments_as_before(name):
    now, before = public_surface.signatures()[name], PROMISED["signatures"][name]
    positional = [part[:2] for part in before if part[1] != "KEYWORD_ONLY"]
    assert [part[:2] for part in now[: len(positional)]] == positional
    assert {part[0] for part in before} <= {part[0] for part in now}
    assert {part[0] for part in now if part[2]} <= {part[0] for part in before if part[2]}


def test_no_message_has_changed():
    """Any change of a field changes the type's hash, which cuts off subscribers and bags."""
    now = public_surface.messages(Path(__file__).parents[2])
    assert {name: now.get(name) for name in PROMISED["messages"]} == PROMISED["messages"]


def test_every_setting_keeps_its_name_and_type():
    assert PROMISED["settings"].items() <= public_surface.settings().items()


def test_a_parameter_file_loads():
    settings = monophysics.load_settings(RELEASE / "estimator.yaml")
    assert (settings.fit.density, settings.fit.horizon) == (800.0, 0.05)


def test_a_runs_manifest_is_read():
    run = manifest.read_run(RELEASE / "out")
    assert (run.complete, run.drops, run.settings["fit.material"]) == (True, 1, "neo_hookean")
    assert set(run.settings) <= set(flatten(monophysics.Settings()))


def test_a_result_loads_and_is_saved_again_with_all_that_it_said(tmp_path):
    estimate = monophysics.load_estimate(DROP)
    assert estimate.twin.material.youngs_modulus == RESULT["youngs_modulus"]
    assert len(estimate.twin.gaussians.means) > 50
    monophysics.save_estimate(estimate, tmp_path / "again")
    again = json.loads((tmp_path / "again" / "result.json").read_text())
    for key in RESULT.keys() - {"revision", "intervals", "last_seen", "rest"}:
        assert again[key] == pytest.approx(RESULT[key]), key
    for key in ("intervals", "last_seen", "rest"):
        for name, value in RESULT[key].items():
            assert again[key][name] == pytest.approx(value, abs=1e-6), (key, name)
    for name in ("trajectory.npz", "solid.npz"):
        with np.load(DROP / name) as old, np.load(tmp_path / "again" / name) as new:
            for key in set(old) - {"revision"}:
                np.testing.assert_array_equal(new[key], old[key], strict=True)


def test_a_result_predicts_and_exports(tmp_path):
    drop = str(shutil.copytree(DROP, tmp_path / "drop"))
    arguments = ["--height", "0.05", "--duration", "0.2", "--out", str(tmp_path / "predicted")]
    assert main(["predict", drop, *arguments]) == 0
    with np.load(tmp_path / "predicted" / "trajectory.npz") as predicted:
        assert predicted["surface"][..., 2].min() == pytest.approx(0.75, abs=0.005)
    assert main(["export", drop]) == 0
    assert "<flex" in (tmp_path / "drop" / "mujoco.xml").read_text()


def test_a_result_squeezes(tmp_path):
    assert main(["squeeze", str(DROP), "--out", str(tmp_path)]) == 0
    curve = json.loads((tmp_path / "squeeze.json").read_text())
    stress = curve["force"][-1] / curve["width"] ** 2
    assert 0.05 < stress / RESULT["youngs_modulus"] < 1
    assert curve["force_low"][-1] < curve["force"][-1] / 2  # its loss is unknown


def test_a_clip_is_read_and_gives_its_modulus_again():
    (clip,) = monophysics.read_drops(DROP / "clip.npz")
    assert (clip.images.shape, clip.ground_height) == ((13, 112, 112, 3), 0.75)
    assert clip.warnings == ("A remark.",)
    overrides = {"fit.preset": "quick", "fit.material": "neo_hookean", "fit.horizon": 0.0}
    twin = monophysics.estimate(clip, monophysics.load_settings(overrides=overrides)).twin
    assert twin.material.youngs_modulus == pytest.approx(2e4, rel=0.25)
    assert twin.solid.centre == pytest.approx(RESULT["position"], abs=0.01)
