"""A slow, readable MPM in torch: float64, dense transfers, a true SVD and automatic gradients.

It shares only the method's constants with the kernels. It has no free flight, and takes MPM steps
from time 0.
"""

import torch

from monophysics.physics import batch
from monophysics.physics.body import MAX_AREA
from monophysics.records.material import GRAVITY

EYE = torch.eye(3, dtype=torch.float64)
# The SVD has no derivative where singular values meet, so the twin starts just beside F = I.
NEARLY_EYE = EYE + torch.diag(torch.tensor([0.0, 1e-8, 2e-8], dtype=torch.float64))


def neo_hookean(f, mu, lam):
    """Kirchhoff stress."""
    return mu * f @ f.mT + (lam * torch.logdet(f) - mu)[..., None, None] * EYE


def plasticine(f, mu, lam, yield_stress):
    """Kirchhoff stress, and the elastic deformation after the return mapping."""
    u, stretches, vt = torch.linalg.svd(f)
    strain = stretches.log()
    deviator = strain - strain.mean(dim=-1, keepdim=True)
    norm = deviator.norm(dim=-1, keepdim=True).clamp(min=1e-30)
    strain = strain - (norm - yield_stress / (2 * mu)).clamp(min=0) * deviator / norm
    f = u @ torch.diag_embed(strain.exp()) @ vt
    ratio = torch.det(f)[..., None, None]
    return 2 * mu * (f - u @ vt) @ f.mT + lam * ratio * (ratio - 1) * EYE, f


def spline(distance):
    distance = distance.abs()
    return torch.where(distance < 0.5, 0.75 - distance**2, 0.5 * (1.5 - distance).relu() ** 2)


def simulate(points, volumes, vertices, faces, velocity, spin, material, times, cell, step=None):
    """Particles (T, N, 3), deformations (T, N, 3, 3) and vertices (T, S, 3) at positive times."""
    cell = torch.as_tensor(cell, dtype=torch.float64)
    nu, density = material["poisson_ratio"], material["density"]
    damping_time, yield_stress = material["damping_time"], material.get("yield_stress")
    modulus = material["youngs_modulus"]
    mu = modulus / (2 * (1 + nu))
    lam = 2 * mu * nu / (1 - 2 * nu)
    p_wave = lam + 2 * mu
    tether = batch.TETHER_SHARE * modulus
    if yield_stress is not None:
        tether = 1 / (1 / tether + 1 / (batch.TETHER_CAP * yield_stress))

    spans = [torch.arange(int(x.min()) - 2, int(x.max()) + 3) for x in (points / cell).detach().T]
    nodes = torch.cartesian_prod(*spans) * cell
    nodes = nodes[spline((nodes - points[:, None]) / cell).prod(dim=2).sum(dim=0) > 0]
    offsets = nodes - points[:, None]
    weights = spline(offsets / cell).prod(dim=2)
    slopes = 4 / cell**2 * weights[..., None] * offsets
    owners = torch.cdist(vertices, points).argmin(dim=1)
    skin = weights[owners] + torch.einsum("snc,sc->sn", slopes[owners], vertices - points[owners])
    a, b, c = vertices[faces].unbind(dim=1)
    thirds = (torch.linalg.cross(b - a, c - a).norm(dim=1) / 6).repeat_interleave(3)
    areas = vertices.new_zeros(len(vertices)).index_add(0, faces.flatten(), thirds)
    stiffness = batch.CONTACT_STIFFNESS * modulus * cell * (areas / cell**2).clamp(max=MAX_AREA)

    masses = density * volumes @ weights
    arms = nodes - masses @ nodes / masses.sum()
    lumped = (arms * masses[:, None]).T @ arms
    affine = (lumped - batch.LUMPED_EXCESS * masses.sum() * cell**2 * EYE).inverse()
    affine = affine - lumped.inverse()
    gravity = -GRAVITY * EYE[2]

    @torch.no_grad()
    def stable_step(compression, drag_share):
        rate = modulus * batch.CONTACT_RATE / cell**2 + p_wave * masses.sum() * affine.trace()
        elastic = p_wave * batch.GRID_RATE * min(compression, batch.MAX_COMPRESSION) / cell**2
        rate, elastic = rate / density, elastic / density
        if drag_share is None:
            return float(2 / ((rate + elastic).sqrt() + damping_time * (rate + elastic)))
        drag = damping_time * drag_share * elastic
        return float(2 / ((rate + elastic + drag**2).sqrt() + drag))

    last = step or stable_step(batch.MAX_COMPRESSION, None)
    x = nodes
    v = velocity + torch.linalg.cross(spin[None], arms) - gravity * last / 2
    rest, anchors = NEARLY_EYE, vertices[:, :2]
    clock, frames = 0.0, []
    while len(frames) < len(times):
        f = torch.einsum("na,pnc->pac", x, slopes)
        if yield_stress is None:
            stress = neo_hookean(f, mu, lam)
        else:
            stress, elastic = plasticine(f @ rest, mu, lam, yield_stress)
            rest = f.inverse() @ elastic
        flow = torch.einsum("na,pnc->pac", v, slopes) @ f.inverse()
        stress = stress + damping_time * mu * (flow + flow.mT)
        force = -torch.einsum("p,pac,pnc->na", volumes, stress @ f.inverse().mT, slopes)

        expected = (weights @ x)[:, None] + offsets @ f.mT
        force = force + tether / cell**2 * torch.einsum(
            "p,pn,pna->na", volumes, weights, expected - x
        )

        surface = skin @ x
        depth, stretch = (-surface[:, 2:]).relu(), surface[:, :2] - anchors
        length = ((stretch**2).sum(dim=1, keepdim=True) + 1e-30).sqrt()
        held = stretch * (material["friction"] * depth / length).clamp(max=1)
        anchors = surface[:, :2] - held
        force = force + skin.T @ (stiffness[:, None] * torch.cat([-held, depth], dim=1))

        compression = (f.detach().inverse() ** 2).sum(dim=(1, 2)).max() / 3
        span = step or stable_step(compression, mu / p_wave)
        acceleration = force / masses[:, None] + arms @ (force.T @ arms @ affine).T + gravity
        v = v + acceleration * (span + last) / 2
        x, clock, last = x + v * span, clock + span, span
        frames += [x - (clock - time) * v for time in times[len(frames) :] if time <= clock]

    x = torch.stack(frames)
    return weights @ x, torch.einsum("tna,pnc->tpac", x, slopes), skin @ x
