"""A block's option quotes as laws of the forward spread, from which marks are read."""

from __future__ import annotations

import numpy as np

from hazardgrid.models.common import Bools
from hazardgrid.models.history.forecast.outlook import SETTLED
from hazardgrid.models.history.forecast.quoted import QuotedLaw, fit_quotes
from hazardgrid.pipeline.stage import Block
from hazardgrid.pipeline.stages.cells.curves import Cell
from hazardgrid.pipeline.stages.cells.option_markets import OptionMarkets, Surface
from hazardgrid.storage.store.schema import OPTIONS

_TENOR_SLACK = 1.0
"""Quotes count for a mark whose underlying is at most so many years longer or shorter than theirs."""


def quoted_laws(block: Block, wanted: Bools, tenor: float) -> dict[Cell, list[QuotedLaw]]:
    """For each `wanted` cell that has usable option quotes, a law for each of their expiries, in order."""
    if OPTIONS not in block.inputs:
        return {}
    markets, laws = OptionMarkets(block), {}
    for row, column in np.argwhere(wanted & block.inputs[OPTIONS]["kind"].values.any(axis=(2, 3))).tolist():
        if isinstance(surface := markets.surface((row, column)), Surface) and (fitted := _fit(surface, tenor)):
            laws[row, column] = fitted
    return laws


def _fit(surface: Surface, tenor: float) -> list[QuotedLaw]:
    """A strike in any terms stands for the spread at which the exercise has the same forward value."""
    laws, strips = {}, surface.quotes.strips
    # An index's tenor counts from today, and a single name's from expiry.
    tenors = [float(strip.cds.underlying.legs.ends[0]) + strip.cds.expiry * (not strip.knocks_out) for strip in strips]
    for index in np.argsort(np.abs(np.subtract(tenors, tenor)), kind="stable"):
        strip, place = strips[index], strips.places[index]
        if abs(tenors[index] - tenor) <= _TENOR_SLACK and strip.cds.expiry not in laws:
            forward_bp, _, annuity = strip.summary
            strikes = 1 - strip.forward_values_bp / (forward_bp * annuity)
            time_values = surface.quotes.time_values_bp[:, place] / (forward_bp * annuity)
            if law := fit_quotes(SETTLED.shape, strip.cds.expiry, strikes, time_values):
                laws[strip.cds.expiry] = law
    return [laws[expiry] for expiry in sorted(laws)]
