"""The engines for European options under regime switching. Any shift cancels in a strip, so they come without it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.model import SIMULATION, Engine
from hazardgrid.models.engines.monte_carlo.driver import time_values
from hazardgrid.models.engines.options.strip import Strips, TimeValues
from hazardgrid.models.switching.bonds import Batch
from hazardgrid.models.switching.monte_carlo import Chain, simulation
from hazardgrid.models.switching.pde import pde_time_values


def _on_grid(models: Sequence[Chain], strips: Strips, method: Method) -> TimeValues:
    batch = Batch(*map(np.concatenate, zip(*(model.batch for model in models), strict=True)))
    return TimeValues(*np.where([[model.is_certain] for model in models], 0.0, pde_time_values(batch, strips)))


def _simulated(models: Sequence[Chain], strips: Strips, method: Method) -> TimeValues:
    return time_values([[simulation(model, strip) for strip in strips] for model in models], method)


FOR_STRIPS = (Engine("pde", _on_grid), Engine("mc", _simulated, SIMULATION))
