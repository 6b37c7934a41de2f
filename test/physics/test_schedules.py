"""The particle-parallel schedule gives the CPU schedule's values and gradients."""

from dataclasses import replace

import mpm_scenes as scenes
import numpy as np
import pytest
import schedule_checks
import torch
from needs import needs_cuda, needs_vulkan

from monophysics.machine.device import start
from monophysics.physics.batch import interpolate
from monophysics.physics.body import lay_grid
from monophysics.physics.rollout import simulate


def on_device(name, law, folder):
    done = scenes.run_python(f"""
import mpm_scenes, schedule_checks, torch
from monophysics.machine.device import start
device = start({name!r})
torch.save(schedule_checks.results(device, mpm_scenes.{law}), {str(folder / "results")!r})
""")
    assert done.returncode == 0, done.stderr
    assert done.stdout == ""
    material = getattr(scenes, law)
    expected = schedule_checks.results(start("cpu"), material)
    schedule_checks.assert_same(torch.load(folder / "results"), expected, material)


@pytest.mark.parametrize(
    "material", [scenes.RUBBER, scenes.CLAY, scenes.SPONGE], ids=["elastic", "plastic", "foam"]
)
def test_on_the_cpu_back_end(material):
    cpu = start("cpu")
    found = schedule_checks.results(replace(cpu, particle_parallel=True), material)
    schedule_checks.assert_same(found, schedule_checks.results(cpu, material), material)


@needs_vulkan
@pytest.mark.parametrize("law", ["RUBBER", "CLAY"])
def test_on_vulkan(law, tmp_path):
    on_device("vulkan", law, tmp_path)


@needs_cuda
@pytest.mark.parametrize("law", ["RUBBER", "CLAY", "PLUSH", "SPONGE"])
def test_on_cuda(law, tmp_path):
    on_device("cuda", law, tmp_path)


def test_no_index_leaves_its_array_even_when_a_rollout_diverges():
    """Taichi's debug mode checks every index."""
    code = "import schedule_checks; schedule_checks.diverge_with_checked_indices()"
    done = scenes.run_python(code, TI_DEBUG="1")
    assert done.returncode == 0, done.stderr


def test_nodes_without_mass_do_not_overflow_the_whole_units_of_force():
    """A particle on a cell's corner gives the far node only the least weight, cubed."""
    solid = scenes.block((7, 7, 7), 0.004).mapped(lambda places: places + 0.002)
    body, cpu = lay_grid(solid, 0.008), start("cpu")
    batch = scenes.drops(body, (scenes.RUBBER, scenes.VELOCITY, scenes.SPIN))
    ours, theirs = (
        interpolate(body.to_particles, simulate(body, batch, scenes.TIMES, device).nodes(0))
        for device in (replace(cpu, particle_parallel=True), cpu)
    )
    assert body.weights.min() < 1e-20
    np.testing.assert_allclose(ours, theirs, atol=1e-4)
