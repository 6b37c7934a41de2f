"""Each benchmark runs to its end on a small input, and prints its figures. None is timed."""

import importlib
import json
import sys
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import pytest
import torch
import trimesh
from conftest import WITH_ROS
from needs import needs_vulkan
from PIL import Image

from monophysics import load_settings
from monophysics.evaluation.protocols import Recipe, draw_scene
from monophysics.evaluation.synth import make_scene
from monophysics.machine.device.kernel_cache import shared_folder

ROOT = Path(__file__).parents[2]
RESULT = ROOT / "test/promises/release_2/out/drop_000"
RECIPE = Recipe(seed=4, material="elastic", shape="blob", cells=5)


@pytest.fixture
def run(monkeypatch, capsys):
    """Call a benchmark's `main` with arguments and smaller constants. Returns its lines."""
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    monkeypatch.setenv(
        "TI_OFFLINE_CACHE_FILE_PATH", str(shared_folder().parent)
    )  # `scaling` changes it

    def run(name, *arguments, **constants):
        module = importlib.import_module(name)
        for constant, value in constants.items():
            monkeypatch.setattr(module, constant, value)
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        module.main()
        return capsys.readouterr().out.splitlines()

    return run


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenes") / "blob"
    make_scene(RECIPE, folder)
    return folder


@pytest.fixture(scope="module")
def node():
    """One running node for all of its benchmarks, which would each start their own."""
    if not WITH_ROS:
        pytest.skip("needs ROS: run scripts/test")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "benchmarks")
        for name in ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"):
            patch.setenv(name, "")  # so that the benchmark's own value is taken back
        live_camera = importlib.import_module("live_camera")
        # On a busy machine a short queue loses frames, and a drop without its impact is refused.
        deep = live_camera.parser_for("").parse_args(["--depth", "600"])
        with live_camera.watched_camera(deep) as watched:

            def again(given):
                from rcl_interfaces.srv import SetParameters
                from rclpy.parameter import Parameter

                budget = Parameter("fit.time_budget", value=given.time_budget).to_parameter_msg()
                watched[0].call(SetParameters, "set_parameters", parameters=[budget])
                watched[0].results.clear()
                return nullcontext(watched)

            yield again


def test_no_benchmark_lacks_a_test():
    scripts = (ROOT / "benchmarks").glob("*.py")
    names = {path.stem for path in scripts if "\ndef main(" in path.read_text()}
    assert names and not {f"test_{name}" for name in names} - set(globals())


def test_ablations(run, scene, tmp_path):
    shape = draw_scene(RECIPE).drop.shape
    trimesh.Trimesh(shape.vertices, shape.faces).export(tmp_path / "blob.obj")
    flags = "--guesses", tmp_path, "--out", tmp_path / "out", "--iterations", 1
    _, start, full = run("ablations", scene, *flags, "--only", "start", "full")
    assert start.split()[:2] == ["start", "1/1"] and full.split()[:2] == ["full", "1/1"]


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    """One folder for the benchmarks that draw and fit the same drop."""
    return tmp_path_factory.mktemp("drawn")


def test_accuracy(run, drawn):
    lines = run("accuracy", "--out", drawn, "--seeds", 1, 1, FINE_CELLS=5.0)
    mean = json.loads((drawn / "quick/evaluation.json").read_text())["mean"]
    assert mean["f_width"] > 0 and mean["log_E"] < 0.5
    assert any(line.split()[1:] == ["force", "f_covered", "f_width"] for line in lines)


def test_releases(run, drawn, monkeypatch):
    monkeypatch.setattr(importlib.import_module("accuracy"), "FINE_CELLS", 5.0)
    *_, half, twice = run("releases", "--out", drawn, "--seeds", 1, 1)
    assert half.split()[:3] == ["rebound", "0.5", "1"]
    assert float(twice.split()[4]) > float(half.split()[4]) > 0


def test_grips(run, drawn):
    run("accuracy", "--out", drawn, "--seeds", 1, 1, FINE_CELLS=5.0)
    lines = run("grips", *(drawn / "scenes").iterdir(), "--out", drawn / "quick")
    video, _, touch = (line.split() for line in lines[2:5])
    assert video[1:3] == touch[1:3] == ["0", "1"] and float(touch[3]) < float(video[3])


def test_lifting(run, drawn, monkeypatch):
    monkeypatch.setattr(importlib.import_module("accuracy"), "FINE_CELLS", 5.0)
    lifting, rises = importlib.import_module("lifting"), []

    def also_open(item, plan, gap, lifted=lifting.lifted):
        rises.append(lifted(item, plan, lifting.GRIPPER["stroke"]))
        return lifted(item, plan, gap)

    assert run("lifting", "--out", drawn, "--seeds", 1, 1, lifted=also_open)[-1] == "Lifted: 1 of 1"
    assert rises[0] < 0.005


@pytest.mark.skipif(not WITH_ROS, reason="needs ROS: run scripts/test")
def test_services(run):
    seconds = json.loads(run("services", "--entries", 3, PICKS=4)[-1])
    assert len(seconds["pick_by_name"]) == 3 and seconds["place"][0] > 0


def test_animation(run, tmp_path):
    run("animation", RESULT, tmp_path / "drop.gif")
    with Image.open(tmp_path / "drop.gif") as animation:
        assert animation.n_frames > 10


def test_detector(run):
    _, raw, jpeg = run("detector", CAMERAS=((320, 240, 60),), ROUNDS=1)
    assert "rgb8" in raw and "jpeg" in jpeg


def test_intervals(run, scene, tmp_path):
    lines = run("intervals", scene, "--out", tmp_path, "--search", FACTORS=(0.5, 1.0, 2.0))
    assert lines[0].startswith("1 of 1 drops") and lines[2].split()[:2] == ["youngs_modulus", "1"]


@needs_vulkan
@pytest.mark.skipif(torch.cuda.is_available(), reason="takes minutes on a GPU")
def test_gpu(run):
    report = json.loads(run("gpu")[-1])
    assert 0 < report["launches"] <= 30 and 0 < report["transfers"] <= 30


def test_kernels(run):
    kernels = importlib.import_module("kernels")

    def small(name, work, *others):
        return kernels.measure_job(name, replace(work, radius=3.0, steps=50), *others)

    report = json.loads(run("kernels", "--repeats", 1, "--no-scaling", in_new_process=small)[-1])
    assert report["forward_elastic"]["ns"] > 0 and report["gradient_plastic"]["ns"] > 0


def test_masks(run, scene):
    *_, mean = run("masks", scene)
    assert float(mean.split()[2]) > 0.9


def test_scaling(run):
    def here(_, case, *arguments):
        if arguments == (16, 200):
            print(*case(*arguments))

    smaller = {"FRAMES": 16, "PARTICLES": 200, "ITERATIONS": 1, "warm_up": lambda _: None}
    (line,) = run("scaling", report=here, **smaller)
    assert min(map(float, line.split())) > 0


def test_simulators(run):
    *_, ours, mujoco = run("simulators", RESULT)
    assert float(mujoco.split()[1]) == pytest.approx(float(ours.split()[1]), rel=0.4)


def test_thin_shapes(run):
    def hurried(overrides):
        return load_settings(overrides=overrides | {"fit.time_budget": 0.1})

    _, row, *_ = run("thin_shapes", "--seeds", 102, 102, CELLS=5.0, load_settings=hurried)
    assert row.split()[:3] == ["102", "rubber", "tube"] and "failed" not in row


def test_latency(run, node):
    figures = json.loads(run("latency", watched_camera=node)[-1])
    assert 0 < figures["first"] <= figures["final"]


def test_frame_loss(run, node):
    figures = json.loads(run("frame_loss", "--time-budget", 0.1, watched_camera=node)[-1])
    assert figures["status"] != "failed" and figures["frames_sent"] > 60


def test_soak(run, node):
    lines = run("soak", "--drops", 1, "--time-budget", 0.1, watched_camera=node)
    assert sum(json.loads(lines[-1])["results"].values()) == 1
