"""The measures of fit: each is a weight on the spread errors in bp."""

from __future__ import annotations

import numpy as np

from hazardgrid.models.common import Floats, choice

MEASURES = ("sse", "relative", "bid-ask")


def block_weights(measure: str, spreads_bp: Floats, widths_bp: Floats) -> Floats:
    """Weights by (curve, tenor); NaN if `"bid-ask"` is asked of a curve with no positive ask - bid in `widths_bp`.

    Bid/ask errors count in half-widths. A tenor with no width gets the median relative width of the others.
    """
    if choice("error measure", measure, MEASURES) == "sse":
        return np.ones(spreads_bp.shape)
    if measure == "relative":
        return 1 / spreads_bp
    known = widths_bp > 0
    shares, count = np.sort(np.where(known, widths_bp / spreads_bp, np.nan)), known.sum(axis=1, keepdims=True)
    medians = (np.take_along_axis(shares, (count - 1) // 2, 1) + np.take_along_axis(shares, count // 2, 1)) / 2
    return 2 / np.where(known, widths_bp, spreads_bp * medians)


def error_weights(measure: str, spreads_bp: Floats, widths_bp: Floats) -> Floats | None:
    """The `block_weights` of one curve, or None if it has none."""
    if measure == "bid-ask" and not (widths_bp > 0).any():
        return None
    return np.asarray(block_weights(measure, spreads_bp[None], widths_bp[None])[0])
