"""Several drops of one object share its material and its body, so their evidence multiplies.

The model's own error is the same in each. It is taken out of the samples first and put back last,
so no number of drops shrinks it.
"""

from dataclasses import replace

import numpy as np

from monophysics.records.samples import QUANTITIES, Samples

ONE_OBJECT_ODDS = 20.0  # beforehand, of drops that a user combines
DEGREES_OF_FREEDOM = 4  # of Student's t, for the difference between two drops of one object
# Two drops' moduli differ partly because their twins do: a thicker one is softer, and as stiff
# between plates. So this share of what the others change does not reach the last twin's force.
SHAPE_SHARE = 0.5
IMPACT_STRAIN = np.array([[0.15]])


def pooled(drops: list[Samples]) -> Samples:
    """The last drop's samples, moved and narrowed by the others. Its twin moves with them."""
    last, offsets = drops[-1], {}
    for name, quantity in QUANTITIES.items():
        owns = [(drop, _own(drop, name)) for drop in drops if np.isfinite(drop[name][0])]
        if name in ("stiffening", "creep") or not np.isfinite(last[name][0]):
            continue  # the first is relative to each drop's own twin, and no drop shows the second
        means, stds = np.array([drop.moments(own) for drop, own in owns]).T
        precisions = 1 / np.maximum(stds, 1e-3 * quantity.usual_std) ** 2
        mean = np.average(means, weights=precisions)
        # Each drop's samples already hold the prior, which must count only once.
        total = precisions[-1] + (precisions[:-1] - quantity.usual_std**-2).clip(0).sum()
        # Drops that scatter more than they should were too sure of themselves (Birge's ratio).
        scatter = max(precisions @ (means - mean) ** 2 / max(len(means) - 1, 1), 1.0)
        narrowing = np.sqrt(scatter * precisions[-1] / total)
        offsets[name] = mean - means[-1] + (narrowing - 1) * np.nan_to_num(owns[-1][1] - means[-1])
    if "buckling_stress" not in offsets:
        offsets["buckling_stress"] = offsets["youngs_modulus"]
    offsets["stiffening"] = -SHAPE_SHARE * np.append(0, offsets["youngs_modulus"][1:])
    sources = np.concatenate([drop.sources for drop in drops])
    return replace(last.shifted(offsets), sources=sources)


def is_another_object(first: Samples, second: Samples, names: tuple[str, ...]) -> bool:
    """Whether these quantities make two objects likelier than one."""
    from scipy.stats import norm, t  # slow to import, and a single drop needs none

    odds = np.log(ONE_OBJECT_ODDS)
    for name in names:
        if np.isfinite([first[name][0], second[name][0]]).all():
            means, stds = np.array([one.moments(_own(one, name)) for one in (first, second)]).T
            gap, std = means[0] - means[1], np.hypot(*stds) + 1e-6
            odds += t.logpdf(gap, DEGREES_OF_FREEDOM, scale=std)
            odds -= norm.logpdf(gap, scale=np.hypot(std, np.sqrt(2) * QUANTITIES[name].usual_std))
    return bool(odds < 0)


def _own(samples: Samples, name: str) -> np.ndarray:
    """(N,) a quantity on its scale, without the common error."""
    values = samples[name]
    if name == "youngs_modulus":
        # A foam and a plain body that bounce alike agree in their stiffness at the impact's strain.
        buckled = samples.softening(IMPACT_STRAIN)[:, 0]
        values = values * np.where(np.isnan(samples["buckling_stress"]), 1, buckled)
    return QUANTITIES[name].scaled(values) - samples.common[name]
