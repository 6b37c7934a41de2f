"""Weighted samples of the posterior of one or more drops."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from monophysics.records.material import BUCKLED_SHARE, SLOW_TIME, Material

NINETY, SPREAD = (0.05, 0.95), (0.05, 0.5, 0.95)
MIN_EFFECTIVE = 30.0  # samples; fewer give no quantile of 5%
CONSTRAINT = 2.0  # a dent's mean pressure, in yield stresses

Columns = dict[str, np.ndarray]
"""(N,) each, by the names of `QUANTITIES` and a few more. NaN where a sample's law has none."""


@dataclass(frozen=True)
class Quantity:
    """A quantity that the model may get wrong.

    Attributes:
        usual_std: Its standard deviation over soft household objects that look alike. The
            model's errors are shares of that.
        limits: The values that it can have; None if it is positive, and its errors are factors.
    """

    usual_std: float
    limits: tuple[float, float] | None = None

    def scaled(self, values: ArrayLike) -> np.ndarray:
        """Values on the scale on which their errors add."""
        return np.asarray(values) if self.limits else np.log(np.maximum(values, 1e-30))

    def shifted(self, values: np.ndarray, offsets: ArrayLike) -> np.ndarray:
        """Values that are changed by `offsets` on that scale."""
        return np.clip(values + offsets, *self.limits) if self.limits else values * np.exp(offsets)


RADII = ("long_radius", "middle_radius", "short_radius")
"""The surface's RMS distances from its centre along its principal axes, m."""
QUANTITIES = {
    "youngs_modulus": Quantity(1.5),
    "poisson_ratio": Quantity(0.17, (0.0, 0.499)),
    "yield_stress": Quantity(1.2),
    "friction": Quantity(0.5, (0.0, np.inf)),
    "damping_time": Quantity(1.5),
    "loss_factor": Quantity(0.9),
    "buckling_stress": Quantity(1.2),
    "creep": Quantity(1.5),
    "stiffening": Quantity(0.6),
    "volume": Quantity(0.6),
    **dict.fromkeys(RADII, Quantity(0.25)),
}
MATERIAL = (*list(QUANTITIES)[:7], "relaxation_time", "density")
"""The columns that are fields of `Material`."""
STRESSES = ("youngs_modulus", "yield_stress", "buckling_stress")
SHIFTS = ("shift_x", "shift_y", "shift_z")


@dataclass(frozen=True)
class Samples:
    """N samples. The first has no weight: it is the twin, and the others count relative to it.

    Attributes:
        weights: (N,) they sum to 1.
        columns: Those of `MATERIAL` and `RADII`, and these. `volume`, m^3. `creep`: the factor on
            the rate of relaxation between an impact and a grasp. `stiffening`: by what factor the
            body is stiffer than the twin's solid would be, of its material and its radii.
            `roughness`: of the bumps that the twin lacks, in its lengths. `table_shift` and
            `SHIFTS`: by how much the table and the last seen position lie elsewhere, m.
        common: For each of `QUANTITIES`, the part of its offset that is the model's own error, and
            would be the same in another drop.
        sources: (K,) a number that stands for each drop that they come from.
    """

    weights: np.ndarray
    columns: Columns
    common: Columns
    sources: np.ndarray

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]

    def as_arrays(self) -> dict[str, np.ndarray]:
        """As `samples.npz` holds them."""
        common = {f"common_{name}": offsets for name, offsets in self.common.items()}
        return {"weights": self.weights, "sources": self.sources, **self.columns, **common}

    @staticmethod
    def of_arrays(arrays: Mapping[str, np.ndarray]) -> "Samples":
        """The inverse of `as_arrays`. It raises KeyError if one is missing."""
        names = {*MATERIAL, *QUANTITIES, *SHIFTS, "table_shift", "roughness"}
        common = {name: arrays[f"common_{name}"] for name in QUANTITIES}
        columns = {name: arrays[name] for name in sorted(names)}
        return Samples(arrays["weights"], columns, common, arrays["sources"])

    @property
    def is_weighed(self) -> bool:
        """Whether the density varies: with the volume, if the mass was given."""
        return bool(np.ptp(self["density"]) > 0)

    def shifted(self, offsets: Columns) -> "Samples":
        """With `offsets` (N,) added to some `QUANTITIES`, each on its own scale."""
        columns = dict(self.columns)
        for name, offset in offsets.items():
            columns[name] = QUANTITIES[name].shifted(columns[name], offset)
        if self.is_weighed:
            columns["density"] = self["density"] * self["volume"] / columns["volume"]
        return replace(self, columns=columns)

    def weighed(self, costs: np.ndarray) -> "Samples":
        """Given evidence with these negative log likelihoods (N,). It is tempered, if it would
        leave too few samples that count."""
        for share in 0.8 ** np.arange(30):
            weights = self.weights * np.exp(-share * (costs - costs.min()))
            if weights.sum() ** 2 > MIN_EFFECTIVE * (weights @ weights):
                break
        return replace(self, weights=weights / weights.sum())

    def quantiles(self, values: np.ndarray, shares: Sequence[float] = NINETY) -> np.ndarray:
        """(Q, ...) of `values` (N, ...), over the samples in which they are not NaN."""
        flat = values.reshape(len(self), -1).T
        ends = []
        for column in flat:
            order = np.argsort(column)
            order = order[~np.isnan(column[order]) & (self.weights[order] > 0)]
            total = self.weights[order].cumsum()
            ends.append(
                np.interp(shares, (total - self.weights[order] / 2) / total[-1], column[order])
            )
        return np.array(ends).T.reshape(-1, *values.shape[1:])

    def moments(self, values: np.ndarray) -> tuple[float, float]:
        """The mean and the standard deviation of `values` (N,), where they are not NaN."""
        known = ~np.isnan(values)
        mean = np.average(values[known], weights=self.weights[known])
        variance = np.average((values[known] - mean) ** 2, weights=self.weights[known])
        return float(mean), float(np.sqrt(variance))

    def modulus_after(self, hold: float = SLOW_TIME) -> np.ndarray:
        """(N,) as `Material.modulus_after`, Pa."""
        slowing = np.fmax(hold / self["relaxation_time"], 1.0)
        exponents = 2 / np.pi * np.arctan(np.nan_to_num(self["loss_factor"]) * self["creep"])
        return self["youngs_modulus"] * slowing**-exponents

    def softening(self, strains: np.ndarray) -> np.ndarray:
        """(N, K) the share of the modulus that yield or buckling leaves at `strains` (1, K)."""
        stresses = strains * self["youngs_modulus"][:, None]
        buckled = np.nan_to_num(stresses / self["buckling_stress"][:, None])
        yielded = np.nan_to_num(stresses / (CONSTRAINT * self["yield_stress"][:, None]))
        return (BUCKLED_SHARE + (1 - BUCKLED_SHARE) / np.hypot(1, buckled)) / np.hypot(1, yielded)


def material_columns(material: Material, count: int) -> Columns:
    """This many copies of a material."""
    return {name: np.full(count, getattr(material, name), float) for name in MATERIAL}


def principal_radii(vertices: np.ndarray, areas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `RADII` (..., 3) of vertices (..., S, 3) with `areas` (S,), and their axes (..., 3, 3)
    as columns."""
    shares = areas[:, None] / areas.sum()
    arms = vertices - shares.T @ vertices
    variances, axes = np.linalg.eigh((shares * arms).swapaxes(-1, -2) @ arms)
    return np.sqrt(variances[..., ::-1]), axes[..., ::-1]


def paired(draws: np.ndarray) -> np.ndarray:
    """Zero for the twin, and then each of `draws` (M, ...) and its opposite: no median moves."""
    both = np.stack([draws, -draws], axis=1).reshape(-1, *draws.shape[1:])
    return np.concatenate([np.zeros_like(both[:1]), both])
