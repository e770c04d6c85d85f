"""The engines of a one-factor affine intensity, on its own curve or shifted to another."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hazardgrid.models.affine.family import Intensity, Sampled
from hazardgrid.models.affine.options.exact import exact_smiles
from hazardgrid.models.affine.options.monte_carlo import pool_walk, simulation
from hazardgrid.models.affine.options.payoff import payoff_of
from hazardgrid.models.affine.options.strips import exact_time_values
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.method import Method
from hazardgrid.models.engines.model import SIMULATION, Engine
from hazardgrid.models.engines.monte_carlo.driver import Simulation, time_values
from hazardgrid.models.engines.monte_carlo.pool import pool_simulation
from hazardgrid.models.engines.options.european import SingleNameOptions
from hazardgrid.models.engines.options.smile import Smile
from hazardgrid.models.engines.options.strip import Strip, Strips, TimeValues
from hazardgrid.models.market.market import Market


def _points(models: Sequence[Intensity]) -> Floats:
    return models[0].family().to_points(np.array([list(model.parameters.values()) for model in models]))


def _exact_smile(models: Sequence[Intensity], market: Market, options: SingleNameOptions, method: Method) -> Smile:
    family, underlying = models[0].family(), options.underlying(market)
    return exact_smiles(family, _points(models), underlying, options.strikes, relative=options.relative)


def _simulated_smile(models: Sequence[Sampled], market: Market, options: SingleNameOptions, method: Method) -> Smile:
    underlying = options.underlying(market)
    payoffs = [payoff_of(model, *underlying.arguments()) for model in models]
    forward, level, survival = np.array([[each.forward_bp, each.level, each.survival] for each in payoffs]).T[..., None]
    strikes = options.strikes * (forward if options.relative else np.ones_like(forward))
    expiry, rows = float(underlying.legs.start), zip(models, payoffs, strikes, strict=True)
    values = time_values([[simulation(model, expiry, cds, row)] for model, cds, row in rows], method)
    return Smile(underlying, strikes, forward, survival * level, survival, *values[:3], int(values.paths.max()))


def _exact_strips(models: Sequence[Intensity], strips: Strips, method: Method) -> TimeValues:
    return exact_time_values(models[0].family(), _points(models), strips)


def _strip_simulation(model: Sampled, strip: Strip) -> Simulation:
    expiry, times = strip.cds.expiry, strip.cds.times
    cds = payoff_of(model, expiry, times, strip.rows / model.survival(expiry + times))
    if strip.pool_cash is None:
        return simulation(model, expiry, cds, strip.levels)
    expected_bp = exact_time_values(model.family(), _points([model]), Strips([strip])).value[0]
    walk = pool_walk(model, expiry, cds)
    return pool_simulation(model.name, strip, walk, cds.survival, expected_bp, is_certain=model.is_certain)


def _simulated_strips(models: Sequence[Sampled], strips: Strips, method: Method) -> TimeValues:
    return time_values([[_strip_simulation(model, strip) for strip in strips] for model in models], method)


FOR_STRIPS = (Engine("exact", _exact_strips), Engine("mc", _simulated_strips, SIMULATION))
FOR_SMILES = (Engine("exact", _exact_smile), Engine("mc", _simulated_smile, SIMULATION))
"""On the model's own curve the legs need not be compressed into strips."""
