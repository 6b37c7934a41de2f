"""Open foam: the viscoelastic law, with a stress that levels off as its cells buckle.

The energy is a concave function of the Neo-Hookean one, so the foam springs back, and it stiffens
again as it is crushed. It softens in tension too, which a real foam does not.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

from monophysics.machine.compiler import ti
from monophysics.physics.kernels.algebra import Value, keep
from monophysics.physics.laws import viscoelastic
from monophysics.records.material import BUCKLED_SHARE

FOAM = "foam"


def buckling(energy: Value, compliance: Value) -> tuple[Value, Value]:
    """The share of the stress that is left, and its slope by `energy * compliance`.

    `compliance` is 1 over the energy density at which the cells buckle.
    """
    root = keep(1 / ti.sqrt(1 + ti.max(energy * compliance, 0)))
    falling = keep(root * (1 - BUCKLED_SHARE))
    return keep(falling + BUCKLED_SHARE), keep(falling * root * root * -0.5)


def _constants(mu: Any, material: Mapping[str, Any]) -> list[Any]:
    compliance = 2 * material["youngs_modulus"] / material["buckling_stress"] ** 2
    return [*viscoelastic.branch(mu, material), compliance]


LAW = viscoelastic.LAW._replace(
    name=FOAM,
    stress=partial(viscoelastic.relaxing_stress, softening=buckling),
    adjoint=partial(viscoelastic.relaxing_adjoint, softening=buckling),
    parameters=("buckling_stress",),
    optional=viscoelastic.LAW.parameters,
    stresses=("buckling_stress",),
    own_constants=_constants,
    strength="buckling_stress",
)
