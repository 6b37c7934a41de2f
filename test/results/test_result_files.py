import json
import shutil
import subprocess
import sys
from dataclasses import asdict, replace

import numpy as np
import pytest
from made_estimate import DRIFT, SIDES, STAMP, START, made_estimate, made_gaussians, made_twin
from scipy.spatial.transform import Rotation

from monophysics.errors import InputError
from monophysics.records.pose import last_seen_pose, rest
from monophysics.records.units import quantity
from monophysics.results.files import load_estimate, save_estimate
from monophysics.results.summary import headline, summarise


def test_the_files_hold_the_interfaces_keys(tmp_path):
    save_estimate(made_estimate(), tmp_path)
    result = json.loads((tmp_path / "result.json").read_text())
    assert (result["format_version"], result["status"], result["stamp"]) == (1, "ok", STAMP)
    assert (result["material_model"], result["yield_stress"]) == ("neo_hookean", None)
    assert result["mass"] == pytest.approx(800 * SIDES.prod())
    assert result["position"] == pytest.approx(START)
    assert result["intervals"]["friction"] == [0.3, None]
    with np.load(tmp_path / "trajectory.npz") as stored:
        assert (stored["times"].dtype, stored["positions"].shape) == (np.float64, (40, 512, 3))


@pytest.mark.parametrize(
    "changes",
    [
        {"warnings": ("Fünf",), "twin": made_twin(ground_height=0.7)},
        {"status": "failed", "twin": None},
    ],
)
def test_loading_gives_back_the_whole_estimate(tmp_path, changes):
    estimate = made_estimate(**changes)
    save_estimate(estimate, tmp_path / "drop_000")
    for name in ("drop_000", "drop_000/result.json", "."):
        np.testing.assert_equal(asdict(load_estimate(tmp_path / name)), asdict(estimate))


def test_an_infinite_bound_is_stored_as_null(tmp_path):
    twin = made_twin(intervals={"youngs_modulus": (np.float32(1e6), np.inf)})
    save_estimate(made_estimate(twin=twin), tmp_path)
    assert load_estimate(tmp_path).twin.intervals == {"youngs_modulus": (1e6, None)}


def test_only_a_provisional_result_of_the_same_drop_is_replaced_unasked(tmp_path):
    save_estimate(made_estimate(final=False), tmp_path)
    with pytest.raises(InputError, match="already holds"):
        save_estimate(made_estimate(stamp=5.0), tmp_path)
    save_estimate(made_estimate(stage="refined"), tmp_path)
    with pytest.raises(InputError, match="already holds"):
        save_estimate(made_estimate(), tmp_path)
    assert load_estimate(tmp_path).stage == "refined"
    save_estimate(made_estimate(status="failed", twin=None), tmp_path, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["result.json"]


def test_a_write_that_fails_midway_leaves_the_earlier_result_whole(tmp_path):
    save_estimate(made_estimate(final=False), tmp_path)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    script = (
        "import resource, sys; from dataclasses import replace;"
        "from monophysics.results.files import *; earlier = load_estimate(sys.argv[1]);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (20000, 20000));"
        "save_estimate(replace(earlier, stage='refined'), sys.argv[1])"
    )
    done = subprocess.run([sys.executable, "-Bc", script, tmp_path], capture_output=True, text=True)
    assert "File too large" in done.stderr
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("result.json", '{"format_version": 2}', "format version 2"),
        ("result.json", '{"format_version": 1}', "damaged"),
        ("result.json", "{", "damaged"),
        ("trajectory.npz", "PK\x03\x04 cut off", "trajectory.npz is damaged"),
    ],
)
def test_a_damaged_or_newer_result_is_refused(tmp_path, name, content, expected):
    save_estimate(made_estimate(), tmp_path)
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=expected):
        load_estimate(tmp_path)


def test_files_of_two_fits_are_not_mixed(tmp_path):
    for name in "ab":
        save_estimate(made_estimate(), tmp_path / name)
    shutil.copy(tmp_path / "a/trajectory.npz", tmp_path / "b")
    with pytest.raises(InputError, match="another fit"):
        load_estimate(tmp_path / "b")
    with pytest.raises(InputError, match="2 results"):
        load_estimate(tmp_path)


@pytest.mark.parametrize("sides", [SIDES, np.full(3, 0.05)])
def test_the_last_seen_box_is_tight_around_a_turned_body(sides):
    twin, turn = made_twin(), Rotation.from_euler("xyz", [0.4, -0.7, 1.1])
    vertices = turn.apply((twin.solid.vertices - START) / SIDES * sides) + np.array([1, 2, 3])
    trajectory = replace(twin.trajectory, surface=np.tile(vertices, (40, 1, 1)))
    pose = last_seen_pose(replace(twin, trajectory=trajectory))
    assert pose.stamp == twin.last_seen
    assert pose.position == pytest.approx([1, 2, 3], abs=1e-4)
    local = Rotation.from_quat(pose.orientation).inv().apply(vertices - pose.position)
    assert pose.extent == pytest.approx(sides, abs=1e-4)
    assert np.ptp(local, axis=0) == pytest.approx(sides, abs=1e-4)


def test_rest_says_whether_the_body_has_settled():
    end = rest(made_twin())
    assert end.settled
    assert end.position == pytest.approx([DRIFT[0] * np.sqrt(0.36 / 9.81), 0, 0.02], abs=1e-5)
    assert not rest(made_twin(frames=9)).settled


def test_the_summary_is_brief_and_its_details_hide_what_the_video_left_open():
    estimate = made_estimate(twin=made_twin(density_assumed=True), warnings=("3 frames lost",))
    brief, whole = summarise(estimate), summarise(estimate, details=True)
    verdict, modulus, _, warning = brief.splitlines()
    assert verdict.startswith("Material identified") and warning == "Warning: 3 frames lost"
    assert modulus == "Young's modulus: 24.1 kPa (90%: 15 kPa to 41 kPa)."
    assert whole.startswith(brief) and "assumed" in whole and "Yield" not in whole
    (poisson,) = [line for line in whole.splitlines() if "Poisson" in line]
    assert poisson.split()[2] == "unknown" and "not constrained" in poisson
    assert (quantity(999.9, "Pa"), quantity(0.0, "s")) == ("1 kPa", "0 ms")


def test_a_stand_in_modulus_is_never_shown():
    twin = made_twin(intervals={"youngs_modulus": (2e6, None)})
    for words in (summarise, headline):
        text = words(made_estimate(status="too_stiff", twin=twin))
        assert "at least 2 MPa" in text
        assert "24.1" not in text


def test_gaussians_are_kept_as_a_splat_file(tmp_path):
    gaussians = made_gaussians(made_twin().solid)
    save_estimate(made_estimate(twin=made_twin(gaussians=gaussians)), tmp_path)
    assert b"property float f_dc_0" in (tmp_path / "gaussians.ply").read_bytes()
    for name, values in vars(load_estimate(tmp_path).twin.gaussians).items():
        np.testing.assert_allclose(values, getattr(gaussians, name), atol=1e-5)
