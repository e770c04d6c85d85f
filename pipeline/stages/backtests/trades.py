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

from hazardgrid.models.affine.options.hedging import black_delta
from hazardgrid.models.contracts.underlying import Underlying
from hazardgrid.models.history.series import realised_vol
from hazardgrid.models.market import isda_dates
from hazardgrid.models.market.days import YEAR, to_date, to_days
from hazardgrid.models.market.market import When, legs
from hazardgrid.pipeline.stages.backtests.subject import Option, Pricer
from hazardgrid.pipeline.stages.cells.curves import Cell, HazardCurves, QuotedCurves
from hazardgrid.pipeline.study.tables.validation import Backtest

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
    """What a block knows: the market's curves, and one subject's prices on each date."""

    terms: Backtest
    pricer: Pricer
    quoted: QuotedCurves
    curves: HazardCurves
    vol_days: int

    def last_fit(self, cell: Cell, least_days: int, most_days: int) -> int | None:
        """The latest row, that many days before the cell's, on which the subject knows its entity."""
        days = self.quoted.days
        first, stop = np.searchsorted(days, days[cell[0]] - [most_days, least_days - 1])
        known = np.flatnonzero(self.pricer.known[first:stop, cell[1]])
        return int(first + known[-1]) if known.size else None

    def entry(self, cell: Cell) -> int | None:
        """The row on which the option that expires at `cell` was struck: the fit nearest to a full term earlier."""
        misses = np.abs(self.quoted.days[cell[0]] - self.terms.expiry_days - self.quoted.days)
        usable = self.pricer.known[:, cell[1]] & self.curves.known[:, cell[1]] & (misses <= entry_slack(self.terms))
        return int(np.argmin(np.where(usable, misses, misses.max() + 1))) if usable.any() else None

    def _underlying(self, cell: Cell, expiry_day: int) -> Underlying | None:
        if (market := self.quoted.markets[cell[0]]) is None:
            return None
        term: When = self.terms.tenor
        if market.convention == "isda":
            term = to_date(isda_dates.maturities(expiry_day, [self.terms.tenor])[0])
        expiry = to_date(expiry_day) if expiry_day > self.quoted.days[cell[0]] else 0.0
        return Underlying(legs(market, (term,), expiry), float(self.quoted.recovery[cell]))

    def option(self, cell: Cell, expiry_day: int, strike_bp: float | None = None) -> Option | None:
        """The option on the cell's curve, if there is one. Without a strike it is struck there."""
        underlying = self._underlying(cell, expiry_day) if self.curves.known[cell] else None
        if underlying is None:
            return None
        forward_bp, annuity = self.curves.forward(cell, underlying.legs)
        strike_bp = strike_bp or self.terms.moneyness * forward_bp
        if not forward_bp > 0:
            return None
        return Option(underlying, forward_bp, annuity, strike_bp, self.terms.kind, expiry_day)

    def trade(self, cell: Cell) -> dict[str, Any]:
        """The variables of `backtest/<name>` for the option that expires at `cell`."""
        terms, days, column, entity = self.terms, self.quoted.days, cell[1], self.quoted.entities[cell[1]]
        expiry_day, first = int(days[cell[0]]), self.entry(cell)
        default_day = int(to_days("defaults", terms.defaults[entity])) if entity in terms.defaults else np.inf
        opening = None if first is None or days[first] >= default_day else self.option((first, column), expiry_day)
        if first is None or opening is None:
            return {"trade_status": TradeStatus.NO_ENTRY}
        premium, implied = self.pricer.price((first, column), opening)
        if np.isnan(premium := premium / opening.underlying.legs.discount):
            return {"trade_status": TradeStatus.NO_ENTRY}

        strike, side, fitted = opening.strike_bp, float(terms.kind == "payer"), (first, column)
        forwards, gains, deltas = np.full(cell[0] + 1 - first, np.nan), np.zeros(2), np.zeros(2)
        value, hedged_on, missed, vol = 0.0, -np.inf, 0, np.nan_to_num(implied)
        for row in range(first, cell[0] + 1):
            if days[row] >= default_day:
                break
            if (option := self.option((row, column), expiry_day, strike)) is None:
                missed += 1
                continue
            forwards[row - first] = option.forward_bp
            earlier, value = value, option.annuity / option.underlying.legs.discount * (option.forward_bp - strike)
            gains += deltas * (value - earlier)
            if row < cell[0] and days[row] - hedged_on >= terms.hedge_days:
                fitted = (row, column) if self.pricer.known[row, column] else fitted
                trailing = self.quoted.realised_vol((row, column), self.vol_days)
                hedged_on, vol = days[row], trailing if trailing > 0 else vol
                black = black_delta(option.forward_bp, strike, vol, (expiry_day - days[row]) / YEAR)
                wanted = np.array([self.pricer.payer_delta(fitted, (row, column), option), black]) - (1 - side)
                deltas, missed = np.where(np.isnan(wanted), deltas, wanted), missed + int(np.isnan(wanted[0]))

        result = {"trade_days": expiry_day - days[first], "missed_hedges": missed}
        result["trade_rolled"] = self.quoted.series[first] != self.quoted.series[cell[0]]
        if expiry_day >= default_day:
            status, payoff, gains = TradeStatus.DEFAULTED, 0.0, gains - deltas * value
        elif np.isnan(forwards[-1]):
            distressed = forwards[np.isfinite(forwards)][-1] > DISTRESSED_BP
            return result | {"trade_status": TradeStatus.VANISHED_IN_DISTRESS if distressed else TradeStatus.VANISHED}
        else:
            status, payoff = TradeStatus.OK, max(value if side else -value, 0.0)
            levels = np.array([(1 - terms.interval) / 2, (1 + terms.interval) / 2])
            low, high = self.pricer.quantiles((first, column), opening, levels)
            result |= {"interval_low_bp": low, "interval_high_bp": high, "inside": low <= forwards[-1] <= high}
            result |= {
                "realised_bp": forwards[-1],
                "realised_vol": realised_vol(days[first : cell[0] + 1], forwards, fewest=2),
            }
        result |= {"strike_bp": strike, "premium_bp": premium, "payoff_bp": payoff, "implied_vol": implied}
        return result | {"trade_status": status, "pnl_bp": payoff - premium - np.append(0.0, gains)}


def entry_slack(terms: Backtest) -> int:
    """By how many days an option's life may differ from `expiry_days`, since the archive has no quote on every day."""
    return max(terms.expiry_days // 8, min(4, terms.expiry_days - 1))
