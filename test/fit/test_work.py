"""The work that a fit counts, against the time steps that its simulations take."""

from dataclasses import replace

import numpy as np
import pytest

from monophysics.fit.budget import Budget
from monophysics.fit.problem.blocks import USUAL_DAMPING
from monophysics.fit.problem.model import build_model
from monophysics.fit.problem.problem import build_problem
from monophysics.fit.problem.simulation import initial_batch, simulation_work
from monophysics.fit.reconstruction.starts import reconstructed
from monophysics.fit.warm_up import warm_up_clip
from monophysics.machine.device import start
from monophysics.machine.progress import silent
from monophysics.physics.batch import initial_state, measure
from monophysics.physics.flight import Flight
from monophysics.physics.laws import LAWS


def work_and_time_step(damping, dt_divisor):
    problem = build_problem(warm_up_clip(), start("cpu"))
    space, vector = reconstructed(problem).flights[0].model.space, problem.prior.mean.copy()
    vector[problem.parameters["damping"]] = np.log(damping)
    model = build_model(problem.parameters, space, vector, LAWS["viscoelastic"], 4.5)
    batch = initial_batch(problem, model, vector[None])
    shape = measure(model.body, batch.nodes)
    flight = Flight(shape.centre, batch.velocity, batch.spin, shape.moment)
    state = initial_state(model.body, batch, shape, flight, np.zeros(1), dt_divisor)
    return simulation_work(problem, replace(model, dt_divisor=dt_divisor), vector), state.min_step


@pytest.mark.parametrize(("damping", "dt_divisor"), [(0.01, 1), (0.8, 1), (0.05, 4), (0.8, 4)])
def test_the_work_grows_as_the_time_step_shrinks(damping, dt_divisor):
    usual_work, usual_step = work_and_time_step(USUAL_DAMPING, 1)
    work, step = work_and_time_step(damping, dt_divisor)
    # Roughly, since the step is the shortest that a rollout can take, and most are longer.
    assert work / usual_work == pytest.approx(usual_step / step, rel=0.5)


def test_a_limit_on_the_work_counts_from_its_start_and_ends_with_its_block():
    budget = Budget(silent)
    budget.step(5.0)
    with budget.limited(2.0):
        budget.step(1.0)
        assert not budget.exhausted
        budget.step(1.0)
        assert budget.exhausted
    assert not budget.exhausted
