"""Which device a fit takes, and what it answers there."""

import os
import signal

import gpu_work
import numpy as np
import pytest
from needs import needs_cuda, needs_vulkan

from monophysics.evaluation.clips import make_clip
from monophysics.evaluation.drops import Drop
from monophysics.evaluation.shapes import built_in
from monophysics.fit import devices, timing
from monophysics.fit.devices import QUICK, choose, refinement_job
from monophysics.fit.estimator import estimates, quick_estimate
from monophysics.fit.timing import Timing
from monophysics.physics.gpu_process import release, run_on
from monophysics.records.material import Material
from monophysics.settings import Settings
from monophysics.settings.loading import with_values

RUBBER = Material(2.5e4, 0.3, None, 0.5, 1e-3)
CPU = Timing(0.5, 0.05, 3.0, iteration=0.1, iteration_growth=0.06, appearance_step=0.005)
GPU = Timing(3.0, 0.01, 6.0, iteration=0.12, iteration_growth=0.0005, appearance_step=0.006)


def settings(device="auto", preset="quick", **refine):
    values = {"fit.device": device, "fit.preset": preset, "fit.density": RUBBER.density}
    return with_values(Settings(), values | {f"refine.{name}": x for name, x in refine.items()})


@pytest.fixture(scope="module")
def clip():
    drop = Drop(built_in("blob", size=0.09, seed=1), RUBBER, 0.12, cells=8)
    return make_clip(drop, rate=60, frames=20, future=1, pixels=280)[0]


@pytest.fixture
def machine(monkeypatch, tmp_path):
    """One that seems to have a CUDA GPU, and has not been timed."""
    monkeypatch.setattr(devices, "CUDA_FILES", (__file__,))
    monkeypatch.setattr(timing, "shared_folder", lambda: tmp_path)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    release()


def test_auto_takes_the_gpu_only_for_the_stages_that_it_ends_sooner(machine, monkeypatch):
    large = refinement_job(settings(preset="paper", particles=100_000))
    monkeypatch.setattr(timing, "run_on", lambda name, *_, **__: CPU if name == "cpu" else GPU)
    assert choose("auto", QUICK) == "cpu" and timing.stored_timings() is None
    assert choose("auto", large) == "cuda"

    monkeypatch.setattr(timing, "run_on", None)  # the timings are stored
    assert choose("auto", QUICK) == "cpu"  # starting the GPU takes longer than the search
    assert choose("auto", QUICK, lasting=True) == "cuda"
    assert choose("auto", refinement_job(settings(preset="paper")), lasting=True) == "cpu"
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert choose("auto", large) == "cpu"


def test_auto_takes_the_cpu_if_the_gpu_does_not_start(machine, monkeypatch, caplog):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "99")
    assert choose("auto", QUICK, lasting=True) == "cpu"
    (line,) = caplog.messages
    assert "cuda cannot be used" in line and "\n" not in line


@pytest.fixture(
    params=[pytest.param("vulkan", marks=needs_vulkan), pytest.param("cuda", marks=needs_cuda)]
)
def gpu(request):
    yield request.param
    release()


def test_a_gpu_that_is_lost_in_mid_fit_gives_the_cpus_answer_and_a_warning(gpu, clip):
    victims = [run_on(gpu, gpu_work.where)[1]]

    def lose_it(stage, _):
        if stage == "free flight" and victims:
            os.kill(victims.pop(), signal.SIGKILL)

    found = quick_estimate(clip, settings(gpu), lose_it)
    expected = quick_estimate(clip, settings("cpu"))
    assert found.status == "ok" and found.twin.material == expected.twin.material
    assert found.warnings[:-1] == expected.warnings and "The GPU failed" in found.warnings[-1]


def test_a_gpu_gives_a_fit_the_cpus_misfit(gpu, clip):
    found = quick_estimate(clip, settings("cpu", "standard")).resume.found
    vectors = np.tile(found.best.vector, (3, 1))
    vectors[:, found.problem.parameters["wave"]] += [-0.2, 0, 0.2]
    arguments = found, vectors
    ours, theirs = (run_on(name, gpu_work.costs, *arguments) for name in (gpu, "cpu"))
    assert np.ptp(theirs) > 0.1 * theirs[1]
    np.testing.assert_allclose(ours, theirs, rtol=2e-3)


@needs_cuda
@pytest.mark.parametrize("preset", ["standard", "paper"])
def test_a_whole_fit_on_cuda_recovers_the_modulus(clip, preset):
    *_, found = estimates(clip, settings("cuda", preset, iterations=20, appearance_iterations=20))
    assert found.status == "ok" and not found.warnings and found.twin.gaussians is not None
    assert found.twin.material.youngs_modulus == pytest.approx(RUBBER.youngs_modulus, rel=0.3)
