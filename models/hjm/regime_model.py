"""The two-factor Hull-White model of the short rate and the spread, with regimes of volatility (Maina 2011, 4.3)."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from hazardgrid.models.common import ModelError, number, vector
from hazardgrid.models.market.hazard_curve import HazardCurve
from hazardgrid.models.regimes.generator import checked_generator


@dataclasses.dataclass(frozen=True, eq=False)
class RegimeHullWhite:
    """`sigma` and `rate_sigma` are normal vols with a value for each regime; the speeds are the same in all.

    The chain has the yearly `generator`, and starts with the `initial` probabilities, by default in the first regime.
    """

    curve: HazardCurve
    _: dataclasses.KW_ONLY
    sigma: Any
    kappa: float
    rate_sigma: Any
    rate_kappa: float
    generator: Any
    correlation: float = 0.0
    initial: Any = None

    name = "hjm-regimes"

    def __post_init__(self) -> None:
        if not isinstance(self.curve, HazardCurve):
            raise ModelError(f"curve must be a HazardCurve, as hazard_curve gives, not {type(self.curve).__name__}")
        vols = {name: vector(name, getattr(self, name), allow_zero=True) for name in ("sigma", "rate_sigma")}
        count = max(each.size for each in vols.values())
        if any(each.size not in (1, count) for each in vols.values()):
            raise ModelError("sigma and rate_sigma must each have one value, or one for each regime")
        initial = np.eye(count)[0] if self.initial is None else vector("initial", self.initial, allow_zero=True)
        if initial.size != count or abs(initial.sum() - 1) > 1e-9:
            raise ModelError(f"initial must be {count} probabilities that sum to 1")
        settled = {name: np.resize(each, count) for name, each in vols.items()} | {
            **{name: number(name, getattr(self, name)) for name in ("kappa", "rate_kappa", "correlation")},
            **{"generator": checked_generator(self.generator, count), "initial": initial},
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)
        if abs(self.correlation) > 1:
            raise ModelError(f"correlation must be between -1 and 1, not {self.correlation:g}")
