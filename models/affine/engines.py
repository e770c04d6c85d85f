"""The engines of a one-factor affine intensity, on its own curve or shifted to another."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hazardgrid.models.affine.exact import exact_smiles
from hazardgrid.models.affine.family import Intensity, Sampled
from hazardgrid.models.affine.monte_carlo import Simulation
from hazardgrid.models.affine.strips import exact_time_values, simulated_time_values
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.model import SIMULATION, Engine
from hazardgrid.models.engines.options.european import SingleNameOptions
from hazardgrid.models.engines.options.smile import Smile
from hazardgrid.models.engines.options.strip import Strips, TimeValues
from hazardgrid.models.market.market import Market


def _points(models: Sequence[Intensity]) -> Floats:
    return np.array([model.point() for model in models])


def _exact_smile(models: Sequence[Intensity], market: Market, options: SingleNameOptions, method: Method) -> Smile:
    family, underlying = models[0].family(), options.underlying(market)
    return exact_smiles(family, _points(models), underlying, options.strikes, relative=options.relative)


def _simulated_smile(models: Sequence[Sampled], market: Market, options: SingleNameOptions, method: Method) -> Smile:
    underlying, effort = options.underlying(market), (method.effort, method.seed, method.labels)
    forwards = exact_smiles(models[0].family(), _points(models), underlying, np.empty(0)).forward_bp
    strikes = options.strikes * (forwards if options.relative else np.ones_like(forwards))
    return Smile.stacked(
        [Simulation(model, underlying, each, *effort).run() for model, each in zip(models, strikes, strict=True)]
    )


def _exact_strips(models: Sequence[Intensity], strips: Strips, method: Method) -> TimeValues:
    return exact_time_values(models[0].family(), _points(models), strips)


def _simulated_strips(models: Sequence[Sampled], strips: Strips, method: Method) -> TimeValues:
    return simulated_time_values(models, strips, method.effort, method.seed, method.labels)


FOR_STRIPS = (Engine("exact", _exact_strips), Engine("mc", _simulated_strips, SIMULATION))
FOR_SMILES = (Engine("exact", _exact_smile), Engine("mc", _simulated_smile, SIMULATION))
"""On the model's own curve the legs need not be compressed into strips."""
