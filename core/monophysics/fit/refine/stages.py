"""The paper's optimisation: first geometry and physics through the simulation, then appearance."""

import copy
import math
import time
from dataclasses import dataclass, replace

import torch

from monophysics.errors import UnusableDropError
from monophysics.fit.refine.appearance import (
    alpha_steps,
    match_surface,
    own_silhouettes,
    refine_appearance,
)
from monophysics.fit.refine.model import SHAPE, GaussianModel, Rollout
from monophysics.fit.refine.objective import Objective
from monophysics.fit.refine.schedule import Schedule
from monophysics.fit.refine.state import DropState
from monophysics.fit.refine.targets import Targets, choose_frames, crop_targets
from monophysics.machine.device import Device
from monophysics.machine.progress import Progress, silent
from monophysics.records.clip import Clip
from monophysics.records.gaussians import Gaussians
from monophysics.settings.refine import RefineSettings

PHYSICS = (
    "velocity",
    "spin",
    "youngs_modulus",
    "poisson_ratio",
    "yield_stress",
    "friction",
    "damping_time",
)
DYNAMICS_SHARE = 0.85  # of the time to the deadline; the rest is for appearance
MAX_DIVERGENCES = 4  # diverged simulations, each of which halves the rates, before giving up
MAX_SPIKE = 5.0  # a gradient's norm, over its root mean square so far


@dataclass(frozen=True)
class _Iterate:
    """A model and its rollout over all frames."""

    loss: float
    model: GaussianModel
    rollout: Rollout


class Refinement:
    """The paper's two stages for one clip: call `dynamics`, then `appearance`.

    Args:
        clip: The video to explain.
        start: The first guess.
        schedule: `PAPER` or `STANDARD`.
        settings: Which parts take part, and changes to the schedule's lengths.
        device: Where to compute.
        progress: Called at every step; raise from it to cancel.
        deadline: On `time.monotonic`'s clock. The best iterate by then is the answer.

    Attributes:
        history: The loss per frame at each iteration of the first stage, on its window.

    Raises:
        UnusableDropError: No frame shows the object, or the start's simulation diverges.
    """

    @torch.enable_grad()
    def __init__(
        self,
        clip: Clip,
        start: DropState,
        schedule: Schedule,
        settings: RefineSettings,
        device: Device,
        progress: Progress = silent,
        deadline: float = math.inf,
    ) -> None:
        self._clip, self._schedule, self._settings = clip, schedule, settings
        self._progress, self._deadline = progress, deadline
        self.history: list[float] = []
        progress("refinement", 0.0)
        start = start.resampled(settings.particles)
        model = GaussianModel(start, clip.camera, device, float(clip.times[0]))
        frames = choose_frames(clip, schedule.max_frames, start.impact)
        targets = crop_targets(
            clip, frames, schedule.resolution, device.torch_device, start.fineness
        )
        self._targets = targets
        rollout = _first_rollout(model, targets)
        if not schedule.follow_surface and time.monotonic() < deadline:
            # The start competes with iterates that have had these steps.
            optimiser = model.optimiser(schedule.rates, SHAPE)
            random = torch.Generator().manual_seed(0)
            alpha_steps(model, rollout, targets, optimiser, schedule.inner_steps, random)
        self._first = self._best = _Iterate(math.inf, model, rollout)

    @torch.enable_grad()
    def dynamics(self) -> DropState:
        """Refine geometry and physics. Returns the iterate that explains the whole clip best."""
        now = time.monotonic()
        deadline = now + DYNAMICS_SHARE * (self._deadline - now)
        objective, first = Objective(self._clip, self._targets, self._settings), self._first
        with torch.no_grad():
            self._first = replace(
                first, loss=objective.total_loss(first.model, first.rollout).item()
            )
        self._best, self.history = _refine_dynamics(
            self._first, objective, self._schedule, self._progress, deadline
        )
        return self._best.model.drop()

    @property
    def improved(self) -> bool:
        """Whether `dynamics` found a lower loss than the start's."""
        return self._best is not self._first

    def revert(self) -> None:
        """Forget what `dynamics` found, so that `appearance` is that of the start."""
        self._best = self._first

    @torch.enable_grad()
    def appearance(self) -> Gaussians:
        """Fit the undeformed body's looks, one Gaussian for each particle, in the ground frame."""
        model, rollout, schedule = self._best.model, self._best.rollout, self._schedule
        targets = crop_targets(
            self._clip,
            self._targets.frames,
            max(schedule.appearance_resolution, self._targets.width),
            model.device.torch_device,
        )
        steps = self._settings.appearance_iterations or schedule.appearance_iterations
        refine_appearance(
            model, rollout, targets, schedule.rates, steps, self._progress, self._deadline
        )
        return model.gaussians()


def _refine_dynamics(
    best: _Iterate, objective: Objective, schedule: Schedule, progress: Progress, deadline: float
) -> tuple[_Iterate, list[float]]:
    """The first stage. Only iterates that saw every frame compete to be the best."""
    settings, targets = objective.settings, objective.targets
    model, random = copy.deepcopy(best.model), torch.Generator().manual_seed(0)
    plastic = model.start.material.yield_stress is not None
    windows = schedule.windows(len(targets), plastic, settings.iterations)
    names = PHYSICS + ("scale",) * settings.scale + ("position", "shape") * settings.geometry
    outer, inner = model.optimiser(schedule.rates, names), model.optimiser(schedule.rates, SHAPE)
    rates = [group["lr"] for group in outer.param_groups]
    history, divergences = [], 0
    sound = copy.deepcopy(model.unknowns)

    for iteration, window in enumerate(windows):
        progress("refinement", iteration / len(windows))
        if time.monotonic() >= deadline or divergences >= MAX_DIVERGENCES:
            break
        outer.zero_grad()
        inner.zero_grad()
        latest = _evaluate(model, objective, window)
        if latest is None:
            divergences += 1
            model.restore(sound)
            continue
        history.append(latest.loss / window)
        if window == len(targets) and latest.loss < best.loss:
            best = replace(latest, model=copy.deepcopy(model))
        sound = copy.deepcopy(model.unknowns)

        share = schedule.rate_share(iteration, len(windows))
        for group, rate in zip(outer.param_groups, rates, strict=True):
            group["lr"] = rate * share / 2**divergences
        _clip_spikes(outer)
        outer.step()
        shown = targets[:window]
        if schedule.follow_surface:
            shown = own_silhouettes(model, latest.rollout, shown)
        else:
            inner.step()
        model.keep_in_range()
        alpha_steps(model, latest.rollout, shown, inner, schedule.inner_steps, random)
        # A relocation needs a period in which to settle.
        done, period = iteration + 1, schedule.relocation_period
        if settings.geometry and done % period == 0 and done + period <= len(windows):
            _forget(model.relocate(), len(model.unknowns["opacity"]), outer, inner)
            sound = copy.deepcopy(model.unknowns)

    with torch.no_grad():
        last = _evaluate(model, objective, len(targets)) if history else None
    progress("refinement", 1.0)
    return (last if last is not None and last.loss < best.loss else best), history


def _evaluate(model: GaussianModel, objective: Objective, window: int) -> _Iterate | None:
    """Simulate, render and, unless gradients are off, backpropagate. None if that diverges."""
    rollout = model.simulate_with_retries(objective.targets.times[:window])
    if rollout is None:
        return None
    loss = objective.total_loss(model, rollout)
    if torch.is_grad_enabled():
        loss.backward()
    gradients = [value.grad for value in model.unknowns.values() if value.grad is not None]
    value, *sums = torch.stack([part.sum() for part in (loss, *gradients)]).tolist()
    return _Iterate(value, model, rollout.detach()) if math.isfinite(value + sum(sums)) else None


def _clip_spikes(optimiser: torch.optim.Adam) -> None:
    """Hold each gradient to a multiple of its usual size.

    A rollout on the edge of instability gives one that is millions of times too large. Adam would
    follow it for ten steps, and then hardly move again.
    """
    for group in optimiser.param_groups:
        for value in group["params"]:
            state = optimiser.state.get(value)
            if state and value.grad is not None:
                square = state["exp_avg_sq"].sum() / (1 - group["betas"][1] ** state["step"])
                share = MAX_SPIKE * square.sqrt() / (value.grad.norm() + 1e-6)
                value.grad *= torch.where(square > 0, share.clamp(max=1), 1.0)


def _forget(particles: torch.Tensor, count: int, *optimisers: torch.optim.Optimizer) -> None:
    """Clear the momentum that relocated particles had in their old places."""
    for optimiser in optimisers:
        for value, state in optimiser.state.items():
            if value.shape[:1] == (count,):
                state["exp_avg"][particles] = 0


def _first_rollout(model: GaussianModel, targets: Targets) -> Rollout:
    with torch.no_grad():
        rollout = model.simulate_with_retries(targets.times)
    if rollout is None:
        raise UnusableDropError(
            "The simulation of the first fit diverges, so it cannot be refined. "
            "Use the preset quick, or another number of particles."
        )
    match_surface(model, rollout, targets, torch.Generator().manual_seed(0))
    return rollout
