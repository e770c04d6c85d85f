"""One backtested option: struck at the model's price, hedged with its forward CDS, settled on the archive.

The underlying's maturity is fixed at the trade and valued on each day's bootstrapped curve, so a roll of the
standard contracts changes nothing. Like the option, the forward CDS is cancelled by a default, and it pays
nothing before expiry. Amounts are in bp at expiry.
"""

from __future__ import annotations

import dataclasses
import enum
from typing import Any

import numpy as np

from hazardgrid.models.affine.exact import exact_smiles
from hazardgrid.models.affine.family import AffineFamily
from hazardgrid.models.affine.hedging import black_delta, model_delta, spread_interval
from hazardgrid.models.common import Floats
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.history.series import realised_vol
from hazardgrid.models.market import isda_dates
from hazardgrid.models.market.days import YEAR, to_date, to_days
from hazardgrid.models.market.market import When, legs
from hazardgrid.models.numerics.sampling import stream
from hazardgrid.pipeline.stages.cells.curves import Cell, HazardCurves, QuotedCurves
from hazardgrid.pipeline.study.tables import Backtest

HEDGES = ("none", "model", "black")
DISTRESSED_BP = 2000.0


class TradeStatus(enum.IntEnum):
    NOT_SCHEDULED = 0
    OK = 1
    DEFAULTED = 2
    """The study names a default before expiry: option and hedge are knocked out, and the trade counts."""
    NO_ENTRY = 3
    """There was no fit or no curve to trade on."""
    VANISHED = 4
    """There is no curve to settle on. The trade is left out."""
    VANISHED_IN_DISTRESS = 5
    """The same after a spread above 2,000 bp: perhaps a default that the study does not name."""


@dataclasses.dataclass(frozen=True, eq=False)
class Desk:
    """What a block knows: the market's curves and one model's best fit on each date."""

    terms: Backtest
    family: AffineFamily
    quoted: QuotedCurves
    curves: HazardCurves
    fitted: Floats
    vol_days: int
    seed: int

    def entry(self, cell: Cell) -> int | None:
        """The row on which the option that expires at `cell` was struck: the fit nearest to a full term earlier."""
        misses = np.abs(self.quoted.days[cell[0]] - self.terms.expiry_days - self.quoted.days)
        usable = (
            np.isfinite(self.fitted[:, cell[1], 0])
            & self.curves.known[:, cell[1]]
            & (misses <= entry_slack(self.terms))
        )
        return int(np.argmin(np.where(usable, misses, misses.max() + 1))) if usable.any() else None

    def _underlying(self, cell: Cell, expiry_day: int) -> Underlying | None:
        if (market := self.quoted.markets[cell[0]]) is None:
            return None
        term: When = self.terms.tenor
        if market.convention == "isda":
            term = to_date(isda_dates.maturities(expiry_day, [self.terms.tenor])[0])
        expiry = to_date(expiry_day) if expiry_day > self.quoted.days[cell[0]] else 0.0
        return Underlying(legs(market, (term,), expiry), float(self.quoted.recovery[cell]))

    def _mark(self, cell: Cell, expiry_day: int) -> tuple[Underlying, float, float] | None:
        """The underlying, its forward spread, and its annuity in money at expiry."""
        underlying = self._underlying(cell, expiry_day) if self.curves.known[cell] else None
        if underlying is None:
            return None
        forward, annuity = self.curves.forward(cell, underlying.legs)
        return (underlying, forward, annuity / underlying.legs.discount) if forward > 0 else None

    def trade(self, cell: Cell) -> dict[str, Any]:
        """The variables of `backtest/<model>` for the option that expires at `cell`."""
        terms, days, column, entity = self.terms, self.quoted.days, cell[1], self.quoted.entities[cell[1]]
        expiry_day, first = int(days[cell[0]]), self.entry(cell)
        default_day = int(to_days("defaults", terms.defaults[entity])) if entity in terms.defaults else np.inf
        opening = None if first is None or days[first] >= default_day else self._mark((first, column), expiry_day)
        if first is None or opening is None:
            return {"trade_status": TradeStatus.NO_ENTRY}
        strike, side = terms.moneyness * opening[1], float(terms.kind == "payer")
        model = self.family.build(*self.fitted[first, column])
        smile = exact_smiles(self.family, model.point()[None], opening[0], np.array([strike]))
        premium, implied = smile.prices_bp(terms.kind).item() / opening[0].legs.discount, smile.implied_vols()[0].item()

        forwards, gains, deltas = np.full(cell[0] + 1 - first, np.nan), np.zeros(2), np.zeros(2)
        value, hedged_on, missed, vol = 0.0, -np.inf, 0, np.nan_to_num(implied)
        for row in range(first, cell[0] + 1):
            if days[row] >= default_day:
                break
            if (mark := self._mark((row, column), expiry_day)) is None:
                missed += 1
                continue
            underlying, forwards[row - first], annuity = mark
            gains += deltas * (annuity * (mark[1] - strike) - value)
            value = annuity * (mark[1] - strike)
            if row < cell[0] and days[row] - hedged_on >= terms.hedge_days:
                if np.isfinite(self.fitted[row, column, 0]):  # else the last fit serves
                    model = self.family.build(*self.fitted[row, column])
                trailing = self.quoted.realised_vol((row, column), self.vol_days)
                hedged_on, vol = days[row], trailing if trailing > 0 else vol
                black = black_delta(mark[1], strike, vol, (expiry_day - days[row]) / YEAR)
                deltas = np.array([model_delta(model, underlying, strike), black]) - (1 - side)

        found = {"trade_days": expiry_day - days[first], "missed_hedges": missed}
        found["trade_rolled"] = self.quoted.series[first] != self.quoted.series[cell[0]]
        if expiry_day >= default_day:
            status, payoff, gains = TradeStatus.DEFAULTED, 0.0, gains - deltas * value
        elif np.isnan(forwards[-1]):
            distressed = forwards[np.isfinite(forwards)][-1] > DISTRESSED_BP
            return found | {"trade_status": TradeStatus.VANISHED_IN_DISTRESS if distressed else TradeStatus.VANISHED}
        else:
            status, payoff = TradeStatus.OK, max(value if side else -value, 0.0)
            rng = stream(self.seed, entity, expiry_day, self.family.name, "interval")
            low, high = spread_interval(self.family.build(*self.fitted[first, column]), opening[0], terms.interval, rng)
            found |= {"interval_low_bp": low, "interval_high_bp": high, "inside": low <= forwards[-1] <= high}
            found |= {
                "realised_bp": forwards[-1],
                "realised_vol": realised_vol(days[first : cell[0] + 1], forwards, fewest=2),
            }
        found |= {"strike_bp": strike, "premium_bp": premium, "payoff_bp": payoff, "implied_vol": implied}
        return found | {"trade_status": status, "pnl_bp": payoff - premium - np.append(0.0, gains)}


def entry_slack(terms: Backtest) -> int:
    """By how many days an option's life may differ from `expiry_days`, since the archive has no quote on every day."""
    return max(terms.expiry_days // 8, min(4, terms.expiry_days - 1))
