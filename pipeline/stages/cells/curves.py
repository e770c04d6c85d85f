"""From a block's quotes, in whatever terms, to the curves that models are fitted to."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import BP, Bools, Floats, Ints, sum_in_order
from hazardgrid.models.contracts.underlying import Underlyings
from hazardgrid.models.fitting.curve.problem import DISTRESSED_HAZARD
from hazardgrid.models.fitting.curve.solutions import REFERENCE_TENOR
from hazardgrid.models.history.series import realised_vol
from hazardgrid.models.market.days import to_days
from hazardgrid.models.market.hazard_curve import HazardCurve, block_survivals
from hazardgrid.models.market.hazards import Hazards, bootstrap_hazards, flat_hazards
from hazardgrid.models.market.isda_dates import maturities, names_an_index
from hazardgrid.models.market.legs import Legs, LegSets
from hazardgrid.models.market.market import STANDARD_COUPON_BP, STANDARD_RECOVERY, Market, When, legs
from hazardgrid.storage.reading.cds.cleaning import QuoteType
from hazardgrid.storage.store.schema import OK, values_of

Cell = tuple[int, int]
Cells = tuple[Ints, Ints]
"""The rows and the columns of many cells."""


@dataclasses.dataclass(frozen=True, eq=False)
class QuotedCurve:
    """The usable quotes of one entity on one day, as par spreads."""

    market: Market
    used: Bools
    """Which tenors of the quotes' axis these are."""
    legs: Legs
    spreads_bp: Floats
    """NaN where quotes in other terms admit no hazard curve, and so no par spread."""
    widths_bp: Floats
    """Ask less bid, or NaN."""
    offsets_bp: Floats
    """The middle of bid and ask less the quote, or NaN."""
    recovery: float


@dataclasses.dataclass(frozen=True, eq=False)
class QuotedBatch:
    """`QuotedCurve` for many cells, by (cell, tenor of the quotes' axis), with NaN at the tenors not `used`."""

    used: Bools
    legs: LegSets
    spreads_bp: Floats
    widths_bp: Floats
    offsets_bp: Floats
    recovery: Floats

    def select(self, cells: Any) -> QuotedBatch:
        quotes = (self.spreads_bp, self.widths_bp, self.offsets_bp, self.recovery)
        return QuotedBatch(self.used[cells], self.legs.select(cells), *(each[cells] for each in quotes))

    def packed(self, values: Floats) -> Floats:
        """By (cell, contract of its legs). Where a cell has fewer than others, its last value repeats."""
        counts = self.used.sum(axis=1, keepdims=True)
        places, order = np.minimum(np.arange(counts.max()), counts - 1), np.argsort(~self.used, axis=1, kind="stable")
        return np.take_along_axis(values, np.take_along_axis(order, places, axis=1), axis=1)

    def unpacked(self, values: Floats) -> Floats:
        """From (cell, any, contract) back to (cell, any, tenor)."""
        places = np.maximum(np.cumsum(self.used, axis=1) - 1, 0)[:, None]
        return np.where(self.used[:, None], np.take_along_axis(values, places, axis=2), np.nan)


class QuotedCurves:
    def __init__(self, quotes: xr.Dataset, market: Market, interpolation: str = "constant") -> None:
        self._values, self._interpolation = values_of(quotes), interpolation
        self.days, self.entities = to_days("date", self._values["date"]), [str(each) for each in self._values["entity"]]
        self.markets = [market.on_day(day) for day in self.days.tolist()]
        """By date; None before the first discount curve."""
        quoted = self._values["recovery"]
        self.recovery: Floats = np.where(np.isnan(quoted), STANDARD_RECOVERY, quoted)
        if market.recovery is not None:
            self.recovery[...] = market.recovery
        self._market = market

    @functools.cached_property
    def used(self) -> Bools:
        """By (date, entity, tenor): quoted, and a contract under the convention."""
        tradable = self._market.tradable_on(self.days.tolist(), self._values["tenor"])
        return np.asarray((self._values["quote_type"] != QuoteType.NONE) & tradable[:, None, :])

    @functools.cached_property
    def series(self) -> Ints:
        """By date, a number that changes when standard contracts roll."""
        rolls = self._market.convention == "isda"
        return np.array([maturities(day, [REFERENCE_TENOR])[0] * rolls for day in self.days.tolist()], dtype=np.int64)

    def earlier(self, cell: Cell, values: Floats, most_days: int, least_days: int = 1) -> int | None:
        """The latest row, that many days before the cell's, at which its entity has parameters in `values`."""
        first, stop = np.searchsorted(self.days, self.days[cell[0]] - [most_days, least_days - 1])
        known = np.flatnonzero(np.isfinite(values[first:stop, cell[1], 0]))
        return int(first + known[-1]) if known.size else None

    def realised_vol(self, cell: Cell, window_days: int) -> float:
        """The vol of the quoted 5-year spread over the days up to the cell's; NaN if these are too few."""
        rows = slice(np.searchsorted(self.days, self.days[cell[0]] - window_days), cell[0] + 1)
        spreads = self._values["spread_bp"][rows, cell[1]][:, self._values["tenor"] == REFERENCE_TENOR]
        return realised_vol(self.days[rows], spreads.ravel(), self.series[rows]) if spreads.size else np.nan

    def vol_forecast(self, cell: Cell) -> float:
        return float(self._values["vol_forecast"][cell])

    @functools.cached_property
    def indices(self) -> Bools:
        """By entity: whether it is an index, whose tenors name the maturities of its series."""
        return np.array([names_an_index(entity) for entity in self.entities], dtype=bool)

    def sharing_legs(self, row: int, columns: Ints) -> Iterator[tuple[Ints, Bools]]:
        """These entities in groups that quote the same contracts on one date, each with the tenors that it uses."""
        while columns.size:
            used = self.used[row, columns[0]]
            alike = (self.used[row, columns] == used).all(axis=1) & (self.indices[columns] == self.indices[columns[0]])
            yield columns[alike], used
            columns = columns[~alike]

    def legs(self, cell: Cell, used: Bools) -> Legs:
        market = self.markets[cell[0]]
        assert market is not None
        return legs(market, tuple(self._values["tenor"][used].tolist()), index=bool(self.indices[cell[1]]))

    def coupons_bp(self, at: Any) -> Floats:
        given = self._values["coupon_bp"][at]
        return np.where(np.isnan(given), STANDARD_COUPON_BP, given)

    def bootstrap(self, row: int, columns: Any, used: Bools) -> Hazards:
        """The hazard curves of one group of `sharing_legs`."""
        at, recovery, contracts = (
            (row, np.asarray(columns)[:, None], used),
            self.recovery[row, columns],
            self.legs((row, columns[0]), used),
        )
        types, spreads = self._values["quote_type"][at], self._values["spread_bp"][at]
        par = types == QuoteType.PAR
        if par.all():
            return bootstrap_hazards(contracts, recovery, spreads, 0.0, self._interpolation)
        coupons = self.coupons_bp(at)
        upfronts = np.where(par, 0.0, self._values["upfront_bp"][at])
        if (conventional := types == QuoteType.CONVENTIONAL).any():
            upfronts = np.where(conventional, flat_hazards(contracts, recovery, spreads).upfront_bp(coupons), upfronts)
        return bootstrap_hazards(contracts, recovery, np.where(par, spreads, coupons), upfronts, self._interpolation)

    @functools.cached_property
    def dated(self) -> Bools:
        """By date: whether there are rates."""
        return np.array([market is not None for market in self.markets], dtype=bool)

    def look_distressed(self, cells: Cells) -> Bools:
        """A guess from the quotes as they are."""
        highest = np.fmax.reduce(self._values["spread_bp"][cells], axis=1)
        return np.asarray(highest >= DISTRESSED_HAZARD * BP * (1 - self.recovery[cells]))

    def batch(self, cells: Cells) -> QuotedBatch:
        """For cells that have quotes and rates."""
        values, used, (rows, columns) = self._values, self.used[cells], cells
        types, spreads, bids, asks = (values[name][cells] for name in ("quote_type", "spread_bp", "bid_bp", "ask_bp"))
        sides = np.array([asks - bids, (asks + bids) / 2 - np.fmax(spreads, values["upfront_bp"][cells])])
        kinds: dict[tuple[int, bool, bytes], list[int]] = {}
        for at, kind in enumerate(zip(rows.tolist(), self.indices[columns].tolist(), map(bytes, used), strict=True)):
            kinds.setdefault(kind, []).append(at)
        sets: list[Legs] = []
        which, converted = np.empty(rows.size, dtype=np.int64), (used & (types != QuoteType.PAR)).any(axis=1)
        for (row, _, _), alike in kinds.items():
            which[alike], tenors = len(sets), used[alike[0]]
            sets.append(self.legs((row, columns[alike[0]]), tenors))
            if (others := np.compress(converted[alike], alike)).size:
                hazards, there = self.bootstrap(row, columns[others], tenors), (others[:, None], tenors)
                spreads[there] = np.where(types[there] == QuoteType.PAR, spreads[there], hazards.par_spread_bp)
                sides[:, *there] /= np.where(types[there] == QuoteType.UPFRONT, hazards.annuity, 1)
        spreads, widths, offsets = np.where(used, [spreads, *sides], np.nan)
        return QuotedBatch(used, LegSets(tuple(sets), which), spreads, widths, offsets, self.recovery[cells])

    def at(self, cell: Cell) -> QuotedCurve | None:
        """None where there are no quotes or no rates."""
        used, market = self.used[cell], self.markets[cell[0]]
        if market is None or not used.any():
            return None
        one = self.batch((np.array(cell[:1]), np.array(cell[1:])))
        quotes = (one.spreads_bp[0, used], one.widths_bp[0, used], one.offsets_bp[0, used])
        return QuotedCurve(market, used, one.legs[0], *quotes, float(self.recovery[cell]))

    def underlyings(self, cells: Cells, tenor: float, expiry: When) -> Underlyings:
        """For cells that have rates, on dates before the expiry."""
        rows, which = np.unique(cells[0], return_inverse=True)
        sets = tuple(legs(market, (tenor,), expiry) for row in rows.tolist() if (market := self.markets[row]))
        return Underlyings(LegSets(sets, which), self.recovery[cells])


class HazardCurves:
    """A block of the store's `curves`, for valuing any contract on the market's own curve."""

    VARIABLES = ("maturity_years", "hazard", "recovery", "status")

    def __init__(self, curves: xr.Dataset) -> None:
        self._values, self._interpolation = values_of(curves), curves.attrs["interpolation"]
        self.known: Bools = self._values["status"] == OK

    def at(self, cell: Cell) -> HazardCurve:
        """For a cell that is `known`."""
        hazards = self._values["hazard"][cell]
        used = np.isfinite(hazards)
        return HazardCurve(self._values["maturity_years"][cell][used], hazards[used], self._interpolation)

    def survivals(self, cells: Cells, times: Floats) -> Floats:
        """By (cell, time), for cells that are `known`."""
        maturities, hazards = (self._values[name][cells] for name in ("maturity_years", "hazard"))
        return block_survivals(maturities, hazards, self._interpolation, times)

    def forwards(self, cells: Cells, contracts: LegSets) -> tuple[Floats, Floats]:
        """The forward spread in bp and the annuity of one contract for each cell; NaN where the bootstrap failed."""
        table, values = contracts.table, self._values
        times = (table.starts[:, None] + table.times)[table.which]
        protection, annuity = sum_in_order(table.weights[table.which] * self.survivals(cells, times)[:, None]).T
        annuity = np.where(self.known[cells] & (annuity > 0), annuity, np.nan)
        return BP * (1 - values["recovery"][cells]) * protection / annuity, annuity

    def forward(self, cell: Cell, contract: Legs) -> tuple[float, float]:
        """`forwards` for one cell."""
        forward_bp, annuity = self.forwards((np.array(cell[:1]), np.array(cell[1:])), LegSets.of([contract]))
        return forward_bp.item(), annuity.item()
