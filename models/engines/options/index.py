"""Options on a CDS index, as they trade (Pedersen 2003).

They do not knock out. On exercise the payer enters the index at its fixed coupon, collects the losses on the
names that have defaulted, and pays the strike's upfront: for a spread, the one that the market's converter gives
on a flat curve; for a price, 100 less the price. The pool is taken to be large and of like names. The share that
defaults before expiry is taken at its expected value, as in the market's formula, or else follows the intensity's path.
"""

from __future__ import annotations

import numpy as np

from hazardgrid.models.common import BP, Floats, ModelError
from hazardgrid.models.contracts.index import Index
from hazardgrid.models.engines.options.strip import NODES, Forward, Strip
from hazardgrid.models.market.hazards import flat_hazards

LOSSES = ("expected", "path")
"""How the losses before expiry are taken."""

PRICE_STRIKES = (5.0, 200.0)
"""The range of a strike price, in points of 100."""


def index_strip(
    cds: Forward, index: Index, strikes: Floats, *, on_price: bool = False, losses: str = "expected"
) -> Strip:
    """`strikes` are spreads in bp or, if `on_price`, prices in points of 100."""
    legs, coupon, factor = cds.underlying.legs, index.coupon_bp, index.factor
    if on_price:
        if (odd := strikes[(strikes < PRICE_STRIKES[0]) | (strikes > PRICE_STRIKES[1])]).size:
            raise ModelError(f"a strike price is in points of 100, such as 104.5, not {odd[0]:g}")
        upfronts = BP - 100 * strikes
    else:
        flat = flat_hazards(legs, np.full(strikes.size, cds.underlying.recovery), strikes[:, None])
        upfronts = flat.upfront_bp(np.array(coupon))[:, 0]
        if np.isnan(upfronts).any():
            raise ModelError(f"no hazard curve gives the strike {strikes[np.isnan(upfronts)][0]:g} bp")
    # For each unit that is alive today:
    paid = legs.discount * (index.struck_factor * upfronts - index.realised_loss_bp) / factor
    running = (cds.spread_bp - coupon) * cds.annuity
    received = running + cds.front_end_bp

    # ρ(0) = 1, so cash is a weight on the first node. Engines want the first row to have a positive value.
    cash = np.eye(1, NODES)[0]
    rows = factor * np.array([cds.weights[0] - coupon * cds.weights[1] + (BP - running) * cash, cash])
    # Each name that defaults brings its loss in place of its CDS. So the loss on the whole pool is certain cash, less
    # that on the names that are left.
    certain = factor * np.array([BP - running + cds.underlying.front_end_bp * cds.survival, 1.0])
    if on_price:
        black = (BP - received / legs.discount, factor * legs.discount, BP - paid / legs.discount)
    else:
        black = (cds.adjusted_spread_bp, factor * cds.annuity, coupon + paid / cds.annuity)
    held = factor * np.array([[1.0, -coupon], [0.0, 0.0]])
    return Strip(
        cds,
        rows,
        BP - received + paid,
        *black,
        on_price=on_price,
        knocks_out=False,
        pool_cash=certain if losses == "path" else None,
        legs_in_rows=held,
    )
