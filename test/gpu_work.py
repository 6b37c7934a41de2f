"""Work for a GPU's process, which imports this by name."""

import os
import time

from monophysics.errors import UnusableDropError
from monophysics.fit.problem.cost import misfit_of
from monophysics.machine.compiler import ti
from monophysics.machine.device import start


def where(progress):
    progress("work", 0.5)
    return start().name, os.getpid()


def refuse(_):
    raise UnusableDropError("no drop")


def hang(_):
    time.sleep(60)


def take_too_much(_):
    ti.ndarray(ti.f32, (2**20, 2**20))


def costs(found, vectors, _):
    return misfit_of(found.on(start()).problem, found.best.model, vectors).costs
