"""One day's option quotes on one curve, in prices and in vols."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
from scipy.special import ndtr

from hazardgrid.models.common import Bools, Floats, Ints
from hazardgrid.models.engines.options.arbitrage import Breach, breaches
from hazardgrid.models.engines.options.strip import Strips


@dataclasses.dataclass(frozen=True, eq=False)
class QuotedOptions:
    strips: Strips
    payer: Bools
    prices_bp: Floats
    """Rows of bids, mids and asks."""
    time_values_bp: Floats
    """The same less the intrinsic values. From vols they are exact, however deep in the money."""

    @classmethod
    def of(cls, strips: Strips, payer: Bools, prices_bp: Floats, vols: Floats) -> QuotedOptions:
        """From rows of bids, mids and asks, in either terms. A price goes before a vol."""
        prices_bp, vols = (
            np.array([bid, np.where(np.isnan(mid), (bid + ask) / 2, mid), ask]) for bid, mid, ask in (prices_bp, vols)
        )
        intrinsic = strips.intrinsic_bp(payer)
        values = np.where(np.isnan(prices_bp), strips.black_time_values_bp(vols), prices_bp - intrinsic)
        return cls(strips, payer, np.where(np.isnan(prices_bp), values + intrinsic, prices_bp), values)

    @property
    def mid_bp(self) -> Floats:
        return np.asarray(self.prices_bp[1])

    @functools.cached_property
    def mid_vol(self) -> Floats:
        return self.strips.vols(self.time_values_bp[1])

    @property
    def two_sided(self) -> Bools:
        return np.asarray(self.prices_bp[2] > self.prices_bp[0])

    @functools.cached_property
    def at_the_money(self) -> Floats:
        """By (expiry, quote): the weights that interpolate to the forward, or else take the nearest strike."""
        weights = np.zeros((len(self.strips), self.payer.size))
        for row, (strip, place) in enumerate(zip(self.strips, self.strips.places, strict=True)):
            strikes, ranks, counts = np.unique(strip.strikes_bp, return_inverse=True, return_counts=True)
            shares = np.array([np.interp(strip.forward_bp, strikes, unit) for unit in np.eye(strikes.size)])
            weights[row, place] = (shares / counts)[ranks]
        return weights

    def only(self, chosen: Bools) -> QuotedOptions:
        pairs = zip(self.strips, self.strips.places, strict=True)
        strips = Strips(strip.only(np.flatnonzero(chosen[place])) for strip, place in pairs if chosen[place].any())
        return QuotedOptions(strips, self.payer[chosen], self.prices_bp[:, chosen], self.time_values_bp[:, chosen])

    def thinned(self, usable: Bools, most: int) -> Bools:
        """Up to `most` of each expiry's usable quotes, evenly spaced in Black's delta from 3% to 97%.

        Where there are more to choose from, those that allow an arbitrage are passed over.
        """
        forward, strike, expiry, _ = self.strips.black
        with np.errstate(all="ignore"):
            deviation = self.mid_vol * np.sqrt(expiry)
            deltas = ndtr(np.log(forward / strike) / deviation + deviation / 2)
        chosen, sound = usable.copy(), np.isfinite(deltas) & (self.breaches() < Breach.ARBITRAGE).all(axis=0)
        for place in self.strips.places:
            ranked = place.start + np.flatnonzero(usable[place] & sound[place])
            if np.count_nonzero(usable[place]) > most and ranked.size:
                wanted = np.linspace(0.03, 0.97, most) if most > 1 else np.array([0.5])
                chosen[place] = False
                chosen[ranked[np.abs(deltas[ranked] - wanted[:, None]).argmin(axis=1)]] = True
        return chosen

    def breaches(self) -> Ints:
        """Rows for monotonicity and convexity. They are tested in the cash that a strike stands for."""
        flags, values = np.zeros((2, self.payer.size), dtype=np.int64), self.strips.forward_values_bp
        for place in self.strips.places:
            for sign, side in ((-1, self.payer[place]), (1, ~self.payer[place])):
                at = place.start + np.flatnonzero(side)
                flags[:, at] = breaches(sign * values[at], self.prices_bp[:, at])
        return flags
