"""Gaussians in the 3DGS PLY layout."""

from dataclasses import fields

import numpy as np
import pytest

from monophysics.errors import InputError
from monophysics.records.gaussians import Gaussians
from monophysics.shape.ply import is_splat, read_ply, write_ply


@pytest.fixture
def splat():
    random = np.random.default_rng(0)
    rotations = random.normal(size=(50, 4))
    return Gaussians(
        random.normal(size=(50, 3)),
        random.uniform(1e-3, 1e-1, (50, 3)),
        rotations / np.linalg.norm(rotations, axis=1, keepdims=True),
        np.linspace(0, 1, 50),
        random.random((50, 3)),
    )


def test_round_trip(splat, tmp_path):
    write_ply(splat, tmp_path / "a.ply")
    assert is_splat(tmp_path / "a.ply")
    read = read_ply(tmp_path / "a.ply")
    for field in fields(splat):
        assert np.allclose(getattr(read, field.name), getattr(splat, field.name), atol=2e-6)


def test_reads_what_gsplat_exports(splat, tmp_path):
    torch = pytest.importorskip("torch", reason="needs torch: pip install '.[refine]'")
    gsplat = pytest.importorskip("gsplat", reason="needs gsplat: pip install '.[cuda]'")
    gsplat.export_splats(
        means=torch.tensor(splat.means).float(),
        scales=torch.tensor(splat.scales).log().float(),
        quats=3 * torch.tensor(splat.rotations).float(),
        opacities=torch.zeros(50),
        sh0=torch.ones(50, 1, 3),
        shN=torch.ones(50, 15, 3),
        save_to=str(tmp_path / "a.ply"),
    )
    read = read_ply(tmp_path / "a.ply")
    assert np.allclose(read.scales, splat.scales, rtol=1e-5)
    assert np.allclose(read.rotations, splat.rotations, atol=1e-6)
    assert np.allclose(read.opacities, 0.5)
    assert np.allclose(read.colours, 0.5 + 0.5 / np.sqrt(np.pi))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-100], "Export it again"),
        (lambda data: b"", "Cannot read"),
        (lambda data: data.replace(b"rot_2", b"other"), "lacks rot_2"),
        (lambda data: data[:-4] + np.float32("nan").tobytes(), "NaN"),
    ],
)
def test_a_damaged_file_is_refused(splat, tmp_path, damage, message):
    path = tmp_path / "a.ply"
    write_ply(splat, path)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        read_ply(path)
