"""A slip of a unit or of the clock gives no numbers, and a message that names it."""

from dataclasses import replace

import numpy as np
import pytest
from made_estimate import made_clip, made_estimate, made_twin

from monophysics.fit.plausibility import checked
from monophysics.settings.fit import FitSettings

TWIN = made_twin(frames=2)
CLIP = made_clip(made_twin())


def with_density(density, status="ok", sensed=False, given="mass"):
    twin = replace(TWIN, material=TWIN.material.with_density(density))
    value = density * TWIN.solid.volume if given == "mass" else density
    clip = replace(CLIP, mass=value if sensed is True else sensed)
    return checked(made_estimate(twin=twin, status=status), FitSettings(**{given: value}), clip)


@pytest.mark.parametrize(("density", "status"), [(12, "ok"), (3000, "ok"), (19300, "too_stiff")])
def test_real_materials_pass(density, status):
    assert with_density(density, status).status == status


@pytest.mark.parametrize(
    ("estimate", "named"),
    [
        (with_density(1e6), "in grams, give it in kg: --mass 0.24."),
        (with_density(15e3), "no soft material"),
        (with_density(8e4, "too_stiff"), "in grams"),
        (with_density(1e6, sensed=True), "newtons"),
        (with_density(1.0), "this object's mass"),
        (with_density(1.1, given="density"), "g/cm^3, give --density 1100."),
    ],
)
def test_a_density_that_nothing_has_is_refused(estimate, named):
    assert (estimate.status, estimate.twin, estimate.final) == ("failed", None, True)
    assert named in estimate.message


def test_a_density_that_the_wrist_sensor_contradicts_is_refused():
    agreed, refused = (with_density(1000, given="density", sensed=kg) for kg in (0.26, 0.08))
    assert (agreed.status, refused.status) == ("ok", "failed")
    assert "240 g, but the wrist sensor weighed 80 g" in refused.message


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"solid": replace(TWIN.solid, vertices=TWIN.solid.vertices * 64)}, "slowed down"),
        ({"solid": replace(TWIN.solid, vertices=TWIN.solid.vertices / 64)}, "sped up"),
        ({"initial_velocity": np.array([0, 0, -20.0])}, "20 m/s"),
    ],
)
def test_a_size_or_speed_that_no_drop_has_is_refused(changes, named):
    estimate = checked(made_estimate(twin=replace(TWIN, **changes)), FitSettings(), CLIP)
    assert estimate.status == "failed" and named in estimate.message
