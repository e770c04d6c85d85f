"""The measures of fit: each is a weight on the spread errors in bp."""

from __future__ import annotations

import numpy as np

from hazardgrid.models.common import Floats, choice

MEASURES = ("sse", "relative", "bid-ask")


def error_weights(measure: str, spreads_bp: Floats, widths_bp: Floats) -> Floats | None:
    """Weights by tenor, or None if `"bid-ask"` is asked of a curve with no positive ask - bid in `widths_bp`.

    Bid/ask errors count in half-widths. A tenor with no width gets the median relative width of the others.
    """
    if choice("error measure", measure, MEASURES) == "sse":
        return np.ones(spreads_bp.size)
    if measure == "relative":
        return 1 / spreads_bp
    known = widths_bp > 0
    if not known.any():
        return None
    return 2 / np.where(known, widths_bp, spreads_bp * np.median(widths_bp[known] / spreads_bp[known]))
