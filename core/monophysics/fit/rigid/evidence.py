"""The evidence that the frames show a rigid body, against a soft, a dented or a turning one.

A contact that lasts a time T at the speed v squashes the body by v T / pi. So each contact time
predicts how far each frame's outline departs from the usual one, and how the centre's path is
rounded. The probability is summed over contact times and over the masks' unknown noise.
"""

import numpy as np
from scipy.special import logsumexp

from monophysics.bounces.path import Bounces
from monophysics.fit.rigid.outlines import Departures

CONTACT_TIMES = np.geomspace(0.02, 1.5, 24)
"""Equally likely beforehand, in the time that the object takes to fall its own size."""
NOISES = np.geomspace(0.002, 0.1, 18)
"""Likewise: the RMS departure that frames have anyway, in object sizes."""
MAX_NOISE = 0.012
"""More than this is no noise of the masks: the body turns, and is not round."""
FAINT_SQUASH = 0.05
"""No fit can tell a modulus from less than this, in object sizes."""

# The RMS departure of an outline over the squash. From above, the flat underside is hidden.
_VISIBILITIES = np.array([0.03, 0.07, 0.15])
_RINGING, _RINGING_TIME = 0.15, 3.0  # of the squash; in contact times
_DENT_CHANCE = 0.2
_UNEVENNESS, _UNTURNED_CHANCE = 0.02, 0.03  # of a ball's outline, in its sizes
# The densities of the restitution below a dead stop's and above, for an elastic and a dented body.
_DEAD_STOP, _RESTITUTION_DENSITIES = 0.3, ((0.2, 1.35), (3.0, 0.15))
_FREEDOM, _TAIL = 3, 4  # of a frame's departure, and of its scale: Fisher's F


def rigid_probability(departures: Departures, bounces: Bounces, exposure: float) -> float:
    """That the body keeps one outline in all sharp frames. `exposure` is in s."""
    speeds = bounces.impact_speeds
    transit = bounces.size / speeds[0]
    since = (departures.times[:, None] - bounces.starts[1:]) / transit
    phases = since / CONTACT_TIMES[:, None, None]
    pressed = np.where(np.abs(phases) < 0.5, np.cos(np.pi * phases), 0)
    ringing = _RINGING * np.exp(-np.abs(phases) / _RINGING_TIME) * (phases > 0)
    depths = CONTACT_TIMES[:, None] / np.pi
    elastic = depths * (np.maximum(pressed, ringing) * speeds / speeds[0]).max(axis=2)
    # The usual outline is that of most frames, so a dent shows in the others.
    landed = since[:, 0] > 0
    dented = (FAINT_SQUASH + depths) * (landed != (landed.mean() > 0.5))
    squashes = np.array([elastic, dented])

    shown = _VISIBILITIES[:, None, None, None, None] * squashes[:, :, None]
    variances = shown**2 + NOISES[:, None] ** 2 + departures.errors**2
    ratios = _FREEDOM * departures.values**2 / (_TAIL * variances)
    costs = (_FREEDOM * np.log(variances) + (_FREEDOM + _TAIL) * np.log1p(ratios)) / 2
    outlines = logsumexp(-costs.sum(axis=-1), axis=0)
    # Blur rounds the path as a contact does.
    std = np.hypot(bounces.contact_std, exposure) + 1e-9
    path = -2.5 * np.log1p(((CONTACT_TIMES * transit - bounces.contact_time) / std) ** 2 / 4)
    bounced = int(bounces.velocities[1, 2] > _DEAD_STOP * speeds[0])
    kinds = np.log(np.array(_RESTITUTION_DENSITIES)[:, bounced] * (1 - _DENT_CHANCE, _DENT_CHANCE))
    weights = outlines + path[:, None] + kinds[:, None, None]

    # A body that is not round hardly ever bounces without turning.
    steady = NOISES < MAX_NOISE
    roundness = np.exp(-((departures.unevenness / _UNEVENNESS) ** 2) / 2)
    weights += np.where(steady, np.log(roundness + _UNTURNED_CHANCE), 0)
    rigid = weights[0, elastic.max(axis=1) < FAINT_SQUASH][:, steady]
    return float(np.exp(logsumexp(rigid) - logsumexp(weights)))
