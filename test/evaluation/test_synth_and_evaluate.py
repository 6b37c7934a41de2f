"""Whole scenes: made, read back by capture, and scored against results with known errors."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from monophysics.capture.io.clip_file import CLIP_NAME, save_clip
from monophysics.capture.sources import read_drops
from monophysics.cli import manifest
from monophysics.cli.main import main
from monophysics.evaluation.protocols import Recipe, draw_scene
from monophysics.evaluation.reference import load_references
from monophysics.evaluation.scoring import score_scene
from monophysics.evaluation.synth import RELEASE_TIME, make_scene
from monophysics.records.estimate import Estimate, Trajectory, Twin
from monophysics.records.gaussians import Gaussians
from monophysics.records.solid import Solid
from monophysics.results.files import save_estimate
from monophysics.settings import Settings
from monophysics.settings.loading import with_values

RECIPE = Recipe(seed=4, material="plastic", shape="blob", cells=5)
FRAMES = ("times", "images", "masks", "hidden")


def only_clip(folder):
    (reference,) = load_references([folder])
    (clip,) = read_drops(folder / "bag", with_values(Settings(), reference.settings).capture)
    return clip


@pytest.fixture(scope="module")
def studio(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenes") / "studio"
    make_scene(RECIPE, folder)
    return folder


@pytest.fixture(scope="module")
def clip(studio):
    return only_clip(studio)


@pytest.fixture(scope="module")
def perfect():
    """The twin that a faultless fit would give. Each triangle is a flat Gaussian."""
    scene = draw_scene(RECIPE)
    truth, shape, count = scene.truth, scene.drop.shape, scene.truth.points.shape[1]
    surface = truth.vertices[:, 1]
    columns, rows = shape.texels.mean(axis=1).astype(int).T
    corners = surface[0][shape.faces].astype(float)
    means = corners.mean(axis=1)
    _, spreads, axes = np.linalg.svd(corners - means[:, None])
    turns = Rotation.from_matrix(axes.swapaxes(1, 2) * np.linalg.det(axes)[:, None, None])
    return Twin(
        material=scene.drop.material,
        intervals={"youngs_modulus": (1e4, 1e7), "yield_stress": (1.0, 2.0)},
        unconstrained=(),
        density_assumed=False,
        solid=Solid(truth.points[0], np.full(count, shape.volume / count), surface[0], shape.faces),
        initial_velocity=np.asarray(scene.drop.velocity),
        angular_velocity=np.zeros(3),
        trajectory=Trajectory(RELEASE_TIME + truth.times, truth.points, surface),
        last_seen=RELEASE_TIME + 0.75,
        residual=0.0,
        gaussians=Gaussians(
            means,
            0.6 * spreads + 1e-5,
            np.roll(turns.as_quat(), 1, axis=1),
            np.full(len(means), 0.9),
            0.8 * shape.texture[rows, columns] / 255,
        ),
    )


@pytest.fixture
def store(tmp_path, clip):
    def store(twin, status="ok"):
        drop = tmp_path / "studio" / "drop_000"
        estimate = Estimate(status, "So it is.", RELEASE_TIME, "table", twin=twin)
        save_estimate(estimate, drop, overwrite=True)
        if twin and twin.gaussians:
            save_clip(replace(clip, **{k: getattr(clip, k)[:1] for k in FRAMES}), drop / CLIP_NAME)
        return drop.parent

    return store


def changed(studio, **values):
    (reference,) = load_references([studio])
    return replace(reference, values=reference.values | values)


def moved(twin, move):
    path = twin.trajectory
    return replace(twin, trajectory=Trajectory(path.times, move(path.positions), path.surface))


def test_a_studio_scene_has_sixteen_frames_seen_and_eight_to_predict(studio, clip):
    values = json.loads((studio / "truth.json").read_text())
    assert sorted(path.stem for path in (studio / "future").iterdir())[::7] == ["016", "023"]
    assert clip.times[-1] == pytest.approx(RELEASE_TIME + 0.75, abs=1e-5)
    assert clip.times[-1] == pytest.approx(values["last_frame_time"], abs=1e-5)
    assert clip.camera.pose == pytest.approx(np.array(values["camera_pose"]))
    assert values["friction"] == 0 and values["arguments"][-1] == "plasticine"


def test_capture_finds_the_object_of_a_table_scene_where_the_truth_has_it(tmp_path):
    make_scene(Recipe(6, "table", "elastic", "ball", cells=4), tmp_path)
    clip = only_clip(tmp_path)
    with np.load(tmp_path / "truth.npz") as truth:
        assert not truth["masks"][truth["mask_times"] < RELEASE_TIME].any()
        points = truth["points_mm"][np.abs(truth["times"] - clip.times[4]).argmin()] / 1000
    seen = np.argwhere(clip.masks[4] > 127)[:, ::-1]
    pixels = clip.camera.project(points)
    assert seen.mean(axis=0) == pytest.approx(pixels.mean(axis=0), abs=0.05 * np.ptp(seen[:, 0]))


def test_the_true_answer_scores_no_error(studio, store, perfect):
    score = score_scene(changed(studio), store(perfect), lpips=lambda a, b: np.abs(a - b).max())
    assert score.problem == ""
    for name in ("log_E", "nu", "log_yield", "v0", "distance", "volume", "chamfer", "emd", "shape"):
        assert score.values[name] == pytest.approx(0, abs=1e-3), name
    assert score.values["psnr"] > 24 and score.values["ssim"] > 0.9 and score.values["lpips"] > 0
    assert [score.values[name] for name in ("covered", "covered_yield", "width")] == [1, 0, 3]


def test_known_errors_are_measured(studio, store, perfect):
    reference, true = changed(studio), perfect.material
    wrong = replace(
        moved(perfect, lambda points: points + np.array([0, 0, 0.3 * reference.values["size"]])),
        material=replace(true, youngs_modulus=true.youngs_modulus / 100, yield_stress=None),
        initial_velocity=perfect.initial_velocity + np.array([0.3, 0, 0]),
    )
    values = score_scene(reference, store(wrong)).values
    expected = {"log_E": 2, "log_yield": 1, "model": 0, "v0": 0.1, "centre": 0.3, "emd": 0.3}
    assert {name: values[name] for name in expected} == pytest.approx(expected, abs=1e-3)
    assert values["psnr"] < 20 and values["chamfer"] > 10


def test_a_wrong_scale_counts_as_distance_and_not_as_shape(studio, store, perfect, clip):
    eye, plain = clip.camera.position, replace(perfect, gaussians=None)
    farther = moved(plain, lambda points: eye + 1.2 * (points - eye))
    values = score_scene(changed(studio), store(farther)).values
    assert (values["distance"], values["shape"]) == pytest.approx((0.2, 0), abs=1e-4)
    assert "psnr" not in values


def test_wrong_verdicts_are_problems(studio, store, perfect, tmp_path):
    soft, hard = changed(studio), changed(studio, resolvable=False)
    plain = replace(perfect, gaussians=None)
    assert "reported: 0" in score_scene(soft, tmp_path).problem
    assert score_scene(changed(studio, drops=0), tmp_path).problem == ""
    assert "failed" in score_scene(soft, store(None, "failed")).problem
    poor = score_scene(soft, store(plain, "poor_fit"))
    assert "poor_fit" in poor.problem and "log_E" in poor.values
    for interval, right in [((1e3, None), True), ((1e9, None), False), ((1e3, 1e9), False)]:
        stiff = store(replace(plain, intervals={"youngs_modulus": interval}), "too_stiff")
        assert (score_scene(hard, stiff).problem == "") == right
    short = Trajectory(*(array[:18] for array in [*vars(plain.trajectory).values()][:3]))
    assert "horizon" in score_scene(soft, store(replace(plain, trajectory=short))).problem


def test_footage_is_scored_by_its_masks(studio, store, perfect):
    footage, plain = replace(changed(studio), simulated=False), replace(perfect, gaussians=None)
    assert score_scene(footage, store(plain)).values["centre"] < 0.08
    assert score_scene(footage, store(moved(plain, lambda p: p + 0.5))).values["centre"] > 0.2


def test_evaluate_scores_held_results_but_not_another_scenes(studio, store, perfect, capsys):
    folder = store(replace(perfect, gaussians=None))
    command = ["evaluate", str(studio), "--out", str(folder.parent)]
    assert main(command) == 0
    record = json.loads((folder.parent / "evaluation.json").read_text())
    assert record["scenes"]["studio"]["problem"] is None and record["mean"]["log_E"] == 0
    assert "chamfer" in capsys.readouterr().out
    manifest.write_run(manifest.Run("elsewhere", "other", {}, complete=True, drops=1), folder)
    assert main(command) == 1
    assert "--overwrite" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("truth.json", None, "has no truth.json"),
        ("truth.json", "{", "damaged"),
        ("truth.json", '{"format_version": 2}', "format 2"),
        ("truth.json", '{"drops": 1, "arguments": []}', "no resolvable"),
        ("truth.npz", "", "damaged"),
    ],
)
def test_a_broken_scene_is_refused_before_any_fit(studio, tmp_path, capsys, name, text, cause):
    broken = shutil.copytree(studio, tmp_path / "broken")
    (broken / name).unlink()
    if text is not None:
        (broken / name).write_text(text)
    assert main(["evaluate", str(studio), str(broken), "--out", str(tmp_path / "out")]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_synth_replaces_only_its_own_scenes_and_only_when_asked(studio, tmp_path, capsys):
    scene = shutil.copytree(studio, tmp_path / "scene")
    (scene / "notes.txt").write_text("mine")
    command = ["synth", "--out", str(scene), "--seed", "10", "--body", "elastic"]
    assert main(command) == 2
    assert main([*command, "--overwrite", "--built-in", "teapot"]) == 2
    assert json.loads((scene / "truth.json").read_text())["seed"] == RECIPE.seed
    assert main([*command, "--overwrite"]) == 0
    assert json.loads((scene / "truth.json").read_text())["seed"] == 10
    names = {path.name for path in scene.iterdir()}
    assert names == {"bag", "future", "truth.json", "truth.npz", "notes.txt"}
    (scene / "truth.json").unlink()
    assert main([*command, "--overwrite"]) == 2
    assert "not made by `synth`" in capsys.readouterr().err


def test_evaluate_fits_with_the_scenes_settings_once(studio, tmp_path, capsys):
    command = ["evaluate", str(studio), "--out", str(tmp_path), "--preset", "quick"]
    main([*command, "--time-budget", "1"])  # so short a fit may earn any verdict
    record = json.loads((tmp_path / "evaluation.json").read_text())
    assert record["mean"]["model"] == 1 and record["mean"]["distance"] < 0.15
    assert manifest.read_run(tmp_path / "studio").settings["fit.material"] == "plasticine"
    main(command)
    assert "made with fit.time_budget=1" in capsys.readouterr().err
    assert json.loads((tmp_path / "evaluation.json").read_text()) == record
