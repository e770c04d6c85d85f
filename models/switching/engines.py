"""The engines for European options under square-root diffusions, in one regime or more."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import cast

import numpy as np

from hazardgrid.models.affine.model import AffineModel
from hazardgrid.models.affine.payoff import Smile, Underlying
from hazardgrid.models.common import Floats, ModelError
from hazardgrid.models.engines.family import Engine
from hazardgrid.models.engines.options.strip import Forward, Strips, TimeValues, knock_out_strip
from hazardgrid.models.engines.tree.engine import tree_time_values
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.switching.bonds import Batch
from hazardgrid.models.switching.model import RegimeSwitching
from hazardgrid.models.switching.monte_carlo import mc_time_values
from hazardgrid.models.switching.pde import pde_time_values


@dataclasses.dataclass(frozen=True)
class _OwnCurve:
    model: AffineModel | RegimeSwitching

    def survival(self, times: Floats) -> Floats:
        model = self.model
        return model._resolved_survival(times) if isinstance(model, RegimeSwitching) else model.survival(times)


def own_curve(model: AffineModel | RegimeSwitching) -> HazardCurve:
    """A model without a shift in the place of a curve, for strips, which ask a curve for nothing but survival."""
    return cast(HazardCurve, _OwnCurve(model))


def regime_time_values(models: Sequence[AffineModel | RegimeSwitching], strips: Strips, engine: Engine) -> TimeValues:
    """The `models` have one number of regimes. Any shift cancels in a strip's ρ, so they come without it."""
    bases = [base for model in models if (base := RegimeSwitching._of(model))]
    assert len(bases) == len(models)
    if engine.method == "tree":
        return tree_time_values(bases, strips)
    if engine.method == "mc":
        return mc_time_values(bases, strips, *engine[1:])
    found = pde_time_values(Batch(*map(np.concatenate, zip(*(base._batch for base in bases), strict=True))), strips)
    certain = np.array([[base._is_certain] for base in bases])
    return TimeValues(*np.where(certain, 0.0, found))


def unshifted_smile(
    model: AffineModel | RegimeSwitching,
    underlying: Underlying,
    strikes: Floats,
    engine: Engine,
    *,
    relative: bool = False,
) -> Smile:
    """Knock-out options on the model's own curve. If `relative`, strikes are multiples of its forward."""
    cds = Forward.on(own_curve(model), underlying)
    if not cds.annuity > 1e-200:
        raise ModelError(f"under this model default before the expiry in {cds.expiry:g} years is certain")
    strip = knock_out_strip(cds, strikes * (cds.spread_bp if relative else 1.0))
    return strip.smile(regime_time_values([model], Strips([strip]), engine))
