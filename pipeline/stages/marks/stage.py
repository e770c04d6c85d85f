"""A price and a range for each option on each curve, from the name's history or from option quotes: `marks`."""

from __future__ import annotations

import dataclasses
import enum
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid.models.common import Bools, Floats
from hazardgrid.models.engines.black import intrinsic_bp, vol_from_time_value
from hazardgrid.models.history.forecast.outlook import RANGE, SETTLED
from hazardgrid.models.history.forecast.quoted import QuotedLaw, laws_at
from hazardgrid.models.history.forecast.state import Readiness, State
from hazardgrid.pipeline.stage import Block, Groups, Stage
from hazardgrid.pipeline.stages.cells.option_grid import blank_options, with_contract
from hazardgrid.pipeline.stages.cells.option_markets import option_reads
from hazardgrid.pipeline.stages.marks.forecasts import stored_state
from hazardgrid.pipeline.stages.marks.quotes import quoted_laws
from hazardgrid.pipeline.stages.marks.terms import BlackTerms
from hazardgrid.pipeline.study.tables.swaptions import Swaptions
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import CURVES, FORECAST, GRID, MARKS, OK, values_of


class MarkStatus(enum.IntEnum):
    PENDING = 0
    OK = 1
    NO_QUOTE = Readiness.NO_QUOTE
    """At the tenor whose history is used."""
    TOO_LITTLE_HISTORY = Readiness.TOO_LITTLE_HISTORY
    STALE = Readiness.STALE
    NO_CURVE = 5
    """`curves` says why."""
    NO_OPTION = 6
    """Every expiry has passed, or default before it is certain."""
    CRASHED = schema.CRASHED


class Source(enum.IntEnum):
    NONE = 0
    HISTORY = 1
    OPTION_QUOTES = 2


PRICES, VOLS = ("price_bp", "low_bp", "high_bp"), ("implied_vol", "low_vol", "high_vol")
_LAYOUT: schema.Layout = {
    **dict.fromkeys((*PRICES, *VOLS, "delta", "strike_bp"), ((*GRID, "expiry", "strike"), float)),
    **dict.fromkeys(("forward_bp", "annuity", "expiry_years"), ((*GRID, "expiry"), float)),
    "source": (GRID, Source),
    "status": (GRID, MarkStatus),
}
_MEANINGS = {
    "price_bp": "the mark",
    "low_bp": "10% point of the price",
    "high_bp": "90% point of the price",
    "low_vol": "Black vol of low_bp",
    "high_vol": "Black vol of high_bp",
    "delta": "notional of protection in the forward CDS that hedges a sold option",
}


def from_history(state: State, years: Floats, strikes: Floats, vol_premium: float) -> Floats:
    """The time values of the mark, of its low and of its high point, and the payer's delta, along a new first axis.

    `strikes` are over the forward, and time values over the forward times the annuity. The arguments broadcast.
    """
    vols = (1 + vol_premium) * SETTLED.vols(state, years)
    values = SETTLED.shape.with_deviation(vols * np.sqrt(years)).time_values(strikes)
    return np.array([*values, SETTLED.payer_delta(strikes, years, values[0], state.step_vol)])


def from_quotes(quoted: Sequence[QuotedLaw], years: float, strikes: Floats) -> Floats:
    """As `from_history`, for one expiry."""
    values = [law.time_values(strikes) for law in laws_at(quoted, years, SETTLED)]
    return np.array([*values, SETTLED.payer_delta(strikes, years, values[0], 0.0)])


@dataclasses.dataclass(frozen=True, eq=False)
class MarkStage(Stage):
    options: Swaptions
    vol_premium: float
    quoted: bool
    """Whether there are option quotes."""

    @property
    def writes(self) -> tuple[str, ...]:
        return (MARKS,)

    @property
    def reads(self) -> Mapping[str, Sequence[str] | None]:
        return option_reads(self.quoted) | {FORECAST: [*State._fields, "status"]}

    def settings(self) -> dict[str, Any]:
        keys = {"expiries", "tenor", "strikes_bp", "moneyness", "kind", "knock_out"}
        terms = self.options.model_dump(mode="json", include=keys) | {"vol_premium": self.vol_premium}
        return {f"marks.{key}": value for key, value in terms.items()} | {"options": self.quoted}

    def blank(self, quotes: xr.Dataset) -> Groups:
        marks = schema.described(with_contract(blank_options(_LAYOUT, self.options, quotes)), _MEANINGS)
        return {MARKS: marks.assign_attrs(vol_premium=self.vol_premium, range=RANGE)}

    def seconds_per_cell(self) -> float:
        return 2e-4 * len(self.options.expiries)

    def compute(self, block: Block, parts: Sequence[Any] = ()) -> Groups:
        groups, readiness = self.blank(block.quotes), block.inputs[FORECAST]["status"].values
        out, has_curve = values_of(groups[MARKS]), block.inputs[CURVES]["status"].values == OK
        quoted, wanted = quoted_laws(block, block.todo, self.options.tenor), block.todo & has_curve & (readiness == OK)
        for cell in quoted:
            wanted[cell] = True
        terms = BlackTerms.of(block, self.options, wanted)
        alive, years, strikes = np.isfinite(terms.moneyness[..., 0]), terms.years, terms.moneyness

        values, ready = np.full((len(PRICES) + 1, *strikes.shape), np.nan), alive & (readiness == OK)[..., None]
        state = stored_state(block.inputs[FORECAST]).at((*np.nonzero(ready)[:2], None))
        values[:, ready] = from_history(state, years[ready, None], strikes[ready], self.vol_premium)
        marked = np.asarray(alive.any(axis=-1))
        out["source"][marked] = Source.HISTORY
        for cell, laws in quoted.items():
            out["source"][cell] = Source.OPTION_QUOTES * marked[cell]
            for at in ((*cell, int(expiry)) for expiry in np.flatnonzero(alive[cell])):
                values[:, *at] = from_quotes(laws, years[at], strikes[at])
        self._record(out, terms, values, alive)

        unready = np.where(readiness == OK, MarkStatus.NO_CURVE, readiness)
        out["status"][...] = np.where(marked, OK, np.where(wanted, MarkStatus.NO_OPTION, unready))
        return groups

    def _record(self, out: dict[str, Any], terms: BlackTerms, values: Floats, alive: Bools) -> None:
        forward, annuity, years = (each[alive, None] for each in (terms.forward_bp, terms.annuity, terms.years))
        strikes, (mark, low, high, delta) = terms.moneyness[alive], values[:, alive]
        certain = intrinsic_bp(forward, forward * strikes, annuity, self.options.kind)
        if self.options.kind == "payer" and not self.options.knock_out:
            certain += terms.front_end_bp[alive, None]
        for price, vol, value in zip(PRICES, VOLS, (mark, np.minimum(low, mark), np.maximum(high, mark)), strict=True):
            out[price][alive] = certain + forward * annuity * value
            out[vol][alive] = vol_from_time_value(value, 1.0, strikes, years, 1.0)[0]
        out["delta"][alive] = delta - (self.options.kind == "receiver")
        for name in ("strike_bp", "forward_bp", "annuity", "contract"):
            out[name][...] = getattr(terms, name)
        out["expiry_years"][...] = terms.years
