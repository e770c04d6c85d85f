"""Deltas against the forward CDS, and a model's quantiles of the spread at expiry."""

from __future__ import annotations

import math

import numpy as np

from hazardgrid.models.affine.family import Intensity, Sampled
from hazardgrid.models.affine.kernels import INTENSITY
from hazardgrid.models.affine.options.exact import exact_smiles
from hazardgrid.models.affine.options.payoff import payoff_of
from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.underlying import Underlying

_QUANTILE_DRAWS = 16_384


def model_delta(model: Intensity, underlying: Underlying, strike_bp: float) -> float:
    """The payer's change for a unit change in the forward CDS of the same strike, as today's intensity moves."""
    points = np.tile(model.point(), (2, 1))
    points[1, INTENSITY] += 1e-5 * (points[1, INTENSITY] + 1e-3)
    smile = exact_smiles(model.family(), points, underlying, np.array([strike_bp]))
    (option,), (cds,) = (
        np.diff(each[:, 0]) for each in (smile.prices_bp(), smile.annuity * (smile.forward_bp - strike_bp))
    )
    # Where the intensity hardly moves the CDS, the ratio is noise; a delta against it means nothing beyond these ends.
    return float(np.clip(option / cds, 0, 1)) if cds > 0 else float(smile.forward_bp[0, 0] > strike_bp)


def black_delta(forward_bp: float, strike_bp: float, vol: float, expiry: float) -> float:
    """The payer's N(d₁)."""
    deviation = max(vol * math.sqrt(expiry), 1e-12)
    return math.erfc(-(math.log(forward_bp / strike_bp) / deviation + deviation / 2) / math.sqrt(2)) / 2


def spread_quantiles(model: Sampled, underlying: Underlying, levels: Floats, rng: np.random.Generator) -> Floats:
    """Risk-neutral quantiles of the underlying's par spread at expiry, given survival, in bp."""
    point = model.point()
    draws = model.draw(rng, np.full(_QUANTILE_DRAWS, point[INTENSITY]), underlying.legs.start, surviving=True)
    cds = payoff_of(model, *underlying.arguments())
    survival = np.exp(-np.quantile(draws, levels)[:, None] * cds.loadings)
    return np.asarray(np.sum(survival * cds.protection, axis=1) / np.sum(survival * cds.annuity, axis=1))
