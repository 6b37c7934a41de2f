"""What mechanics says: momentum, the table, the release, friction and the density."""

from dataclasses import replace

import numpy as np

from monophysics.fit.problem.families import density_prior
from monophysics.fit.reconstruction.posed import CONTACT_DEPTH, CONTACT_TIME, Posed, turns_between
from monophysics.fit.reconstruction.scene import DRAG, READOUT, TABLE, TILT
from monophysics.fit.reconstruction.terms import Term, pose_slopes, shared_slopes

# The numbers in this file are tuned, on simulated drops. Their units are those of `scene`.

FLIGHT_ERROR, SPIN_ERROR = 0.002, 0.002  # random walks of the two momenta, per root of time
RELEASE_SPEED = 0.025  # the scale of the horizontal speed at the release
SLIP = 0.02  # the standard deviation of a resting contact's slip
SLIP_SHARE = 0.15  # the further slip that an impact causes, as a share of it
SLIP_TIME = 0.5  # over which that slip dies away
DENSITY_WEIGHT = 3.0  # the frames' errors count several times over, and so must the density
FRICTION = 0.3  # a contact's impulse along the table over that across it


def momentum_term(posed: Posed) -> Term:
    """Only the table changes them: it pushes on the lowest part, and mostly upwards."""
    views, bodies, (spans, _) = posed.views, posed.bodies, posed.flights
    impulses, pushes, up = posed.impulses, posed.pushes[:, 1:-1], bodies.up[:, None]
    steps, (arms, patches, _) = (spans[:, 1:] + spans[:, :-1]) / 2, posed.contacts
    arms, turns = arms[:, 1:-1], bodies.turns
    # A solid's second moment is three fifths of its surface's.
    moments = 0.6 * posed.vertices.swapaxes(1, 2) @ posed.vertices / posed.vertices.shape[1]
    inertia = np.einsum("nii,jk->njk", moments, np.eye(3)) - moments
    inertia = turns @ inertia[:, None] @ turns.swapaxes(2, 3)
    inertia = (inertia[:, 1:] + inertia[:, :-1]) / 2 / spans[..., None, None]
    momenta = (inertia @ turns_between(turns)[..., None])[..., 0]
    torques = np.diff(momenta, axis=1) - np.cross(arms, impulses)

    by_poses = np.zeros((*pushes.shape, 6, 3, 6))
    lever, before, after = _crossing(arms), 1 / spans[:, :-1], 1 / spans[:, 1:]
    spins = inertia[:, :-1], -inertia[:, :-1] - inertia[:, 1:], inertia[:, 1:]
    for k, (rate, spin) in enumerate(zip((before, -before - after, after), spins, strict=True)):
        by_poses[:, :, :3, k, :3] = rate[..., None, None] * np.eye(3)
        by_poses[:, :, 3:, k, :3] = -rate[..., None, None] * lever
        by_poses[:, :, 3:, k, 3:] = spin
    by_poses[:, :, 3:, 1, 3:] -= _crossing(impulses) @ lever
    by_shared = shared_slopes(np.zeros((*pushes.shape, 6, posed.slopes.shape[-1])))
    by_shared[:, :, :2, TILT] = views.gravity * steps[..., None, None] * np.eye(2)
    delays, velocities = np.diff(views.rows[bodies.frames]), posed.flights[1]
    by_shared[:, :, :3, READOUT] = (
        views.gravity * up * (delays[1:] + delays[:-1])[:, None] / 2
    ) - np.diff(velocities * (delays / spans)[..., None], axis=1)
    by_shared[:, :, :3, DRAG] = posed.slowing
    by_shared[:, :, 3:] = -lever @ by_shared[:, :, :3]

    # Across the table, Cauchy's distribution also allows for a hand that has not yet let go.
    landed = np.arange(bodies.first + 1, bodies.frames.stop - 1) > views.last_free
    tails = np.where(landed, 1 / 30, 1 / 8)
    quiet = FLIGHT_ERROR**2 * steps
    upward = quiet + posed.touching[:, 1:-1] * 0.1 + pushes**2 + impulses[..., 2] ** 2 / 4
    sideways = quiet + (FRICTION * pushes) ** 2 + tails * (impulses[..., :2] ** 2).sum(axis=-1)
    turning = SPIN_ERROR**2 * steps + pushes**2 * (patches[:, 1:-1] + (2 * CONTACT_DEPTH) ** 2)
    variances = np.stack([sideways, sideways, upward, turning, turning, turning], axis=-1)
    residuals = np.concatenate([impulses, torques], axis=-1)
    variances[..., 3:] += (torques**2).sum(axis=-1, keepdims=True) / 8
    costs = (residuals**2 / variances).sum(axis=-1) / 2
    return Term(residuals, 1 / variances, by_poses.reshape(*residuals.shape, 18), by_shared, costs)


def table_term(posed: Posed) -> Term:
    """The body stays above it, and touches it for as long as it is supported."""
    views, bodies, (arms, _, gaps) = posed.views, posed.bodies, posed.contacts
    spans, velocities = posed.flights
    travel = np.pad(np.abs(velocities[..., 2]) * spans, ((0, 0), (1, 1)), mode="edge")
    variances = (CONTACT_DEPTH / 2) ** 2 + (0.25 * posed.recent_impulses) ** 2 + gaps**2 / 4
    gaps = np.where(gaps < 0, gaps, gaps - _clearances(posed))
    aloft = (travel[:, 1:] ** 2 + travel[:, :-1] ** 2) / 4
    above = posed.supported**2 / (posed.supported * variances + aloft + 1e-12)
    weights = views.weight * np.where(posed.contacts[2] < 0, 1 / variances, above)
    up = np.broadcast_to(bodies.up[:, None], arms.shape)
    slopes = posed.shares @ posed.slopes.reshape(*posed.vertices.shape[:2], -1)
    in_body = np.einsum("nta,ntab->ntb", up, bodies.turns)[..., None, :]
    by_shared = shared_slopes(in_body @ slopes.reshape(*arms.shape, posed.slopes.shape[-1]))
    by_shared[:, :, 0, TILT] = (bodies.centres + arms - views.landing)[..., :2]
    by_shared[:, :, 0, TABLE] = -1
    by_poses, costs = pose_slopes(arms, up)[:, :, None], weights * gaps**2 / 2
    return _per_range(posed, Term(gaps[..., None], weights[..., None], by_poses, by_shared, costs))


def _clearances(posed: Posed) -> np.ndarray:
    """(N, T) how high the body is at each frame, if it bounces between that one and a neighbour.

    The nearer a blow is to a frame, the more of its impulse that frame gets. A contact takes
    time, and longer in a body that bounces less.
    """
    (spans, velocities), pushes = posed.flights, posed.pushes + 1e-9
    early = spans * pushes[:, 1:] / (pushes[:, 1:] + pushes[:, :-1])
    rises, falls = velocities[..., 2].max(axis=1), -velocities[..., 2].min(axis=1)
    brief = CONTACT_TIME * (1 - rises / falls.clip(1e-9)).clip(0, 1)[:, None]
    upward, gained = velocities[..., 2], posed.views.gravity * spans
    falling = (gained - upward)[:, :-1] * (upward[:, :-1] < 0) * (early[:, 1:] - brief).clip(0)
    rising = (
        (gained + upward)[:, 1:] * (upward[:, 1:] > 0) * ((spans - early)[:, :-1] - brief).clip(0)
    )
    return np.pad(falling + rising, ((0, 0), (1, 1)))


def release_term(posed: Posed) -> Term:
    """Cauchy's distribution for the first velocity along the table: few objects are thrown."""
    (spans, velocities), tilts = posed.flights, posed.bodies.surroundings[:, None, TILT]
    drifts = velocities[:, :1, :2] - tilts * velocities[:, :1, 2:]
    variances = RELEASE_SPEED**2 + (drifts**2).sum(axis=2, keepdims=True)
    by_poses = (np.eye(2, 12, 6) - np.eye(2, 12)) / spans[:, :1, None, None]
    by_shared = shared_slopes(np.zeros((*drifts.shape, posed.slopes.shape[-1])))
    by_shared[..., TILT] = -velocities[:, :1, 2:, None] * np.eye(2)
    costs = 1.5 * np.log(variances[..., 0] / RELEASE_SPEED**2)
    weights = np.repeat(3 / variances, 2, axis=2)
    return _per_range(posed, Term(drifts, weights, by_poses, by_shared, costs))


def slip_term(posed: Posed) -> Term:
    """Friction soon stops the part that the table has supported: the body rests, rolls or leaps."""
    (spans, velocities), arms = posed.flights, posed.contacts[0][:, :-1]
    spins = turns_between(posed.bodies.turns) / spans[..., None]
    slips = (velocities + np.cross(spins, arms))[..., :2]
    later = np.concatenate([np.broadcast_to(np.eye(3), (*arms.shape, 3)), -_crossing(arms)], -1)
    by_poses = np.concatenate([-later, later], axis=-1)[:, :, :2] / spans[..., None, None]
    # A blow sets that part ringing, and a body that turns is soon supported by another.
    floor = SLIP**2 + (SLIP_SHARE * posed.recent_impulses[:, :-1]) ** 2
    floor += (spins**2).sum(axis=2) * (posed.contacts[1][:, :-1] + CONTACT_DEPTH**2)
    variances = floor + (slips**2).sum(axis=2)
    freedom = 3 * posed.supported[:, :-1] * np.minimum(spans / SLIP_TIME, 1)
    weights = np.repeat((freedom / variances)[..., None], 2, axis=2)
    by_shared = shared_slopes(np.zeros((*slips.shape, posed.slopes.shape[-1])))
    costs = freedom * np.log(variances / floor) / 2
    return _per_range(posed, Term(slips, weights, by_poses, by_shared, costs))


def density_term(posed: Posed) -> Term:
    """The user's mass suits a dense material or a porous one."""
    volumes = (posed.vertices * posed.areas).sum(axis=(1, 2)).clip(1e-6) / 3
    costs, offsets, precisions = density_prior(
        posed.views.unit_density / volumes[:, None],
        posed.views.dent_chance,
        posed.views.hollow_chance,
    )
    slopes = -np.einsum("nsa,nsap->np", posed.areas, posed.slopes) / volumes[:, None]
    by_poses = np.zeros((len(volumes), 1, 1, 6))
    by_shared = shared_slopes(slopes[:, None, None])
    weights = DENSITY_WEIGHT * precisions[:, None]
    return Term(offsets[:, None], weights, by_poses, by_shared, DENSITY_WEIGHT * costs)


def _per_range(posed: Posed, term: Term) -> Term:
    """A term of lengths or speeds, with the slopes of their ratio to the distance from the camera.

    A smaller, nearer body casts the same images, and has less of every such error. Only gravity may
    tell the scale, or each step would shrink the scene.
    """
    offsets = (posed.bodies.centres - posed.views.eyes[posed.bodies.frames])[
        :, : term.costs.shape[1]
    ]
    farther = offsets / (offsets**2).sum(axis=2, keepdims=True)
    by_poses = term.by_poses.copy()
    by_poses[..., :3] -= term.residuals[..., None] * farther[:, :, None]
    return replace(term, by_poses=by_poses)


def _crossing(vectors: np.ndarray) -> np.ndarray:
    """(..., 3, 3) the matrices of the cross products with `vectors` (..., 3)."""
    return np.cross(np.eye(3), vectors[..., None, :])
