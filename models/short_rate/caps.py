"""Caps and floors: their prices under the CIR++ short rate, and their flat vols (Weckend 2014, section 3.4).

Periods are whole fractions of a year, and one curve gives both forwards and discounting. The first period's rate is
known today, so it has no caplet. A maturity between two payment dates ends a short last period.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import erfcx

from hazardgrid.models.common import BP, Bools, Floats, Ints, ModelError, choice, number, vector
from hazardgrid.models.contracts.terms import check_payments
from hazardgrid.models.engines.black import VolStatus, time_value
from hazardgrid.models.market.discount import DiscountCurve
from hazardgrid.models.market.market import LONGEST_TENOR
from hazardgrid.models.short_rate.bonds import time_value_shares
from hazardgrid.models.short_rate.model import ShortRate

CAP_KINDS = ("cap", "floor")
VOL_KINDS = ("black", "normal")

_VOL_RANGE = (1e-12, 1e3)
_ROUNDING = 1e-13


class _Caplets(NamedTuple):
    """The caplets of all caps in a row; `owner` is the number of each one's cap."""

    owner: Ints
    expiry: Floats
    length: Floats
    annuity: Floats
    forward_bp: Floats


@dataclasses.dataclass(frozen=True, eq=False)
class Caps:
    """A list of caps and floors from today. `maturities` in years, `strikes_bp` and `kinds` broadcast to one row.

    A strike of NaN or None is at the money, and is replaced by the forward swap rate. Black vols are those of the rate
    plus `displacement_bp`. Normal vols are decimals too: 0.008 is 80 bp a year. Results run over the caps.
    """

    curve: DiscountCurve
    maturities: Any
    strikes_bp: Any = None
    kinds: Any = "cap"
    payments_per_year: int = 4
    displacement_bp: float = 0.0

    def __post_init__(self) -> None:
        check_payments(self.payments_per_year)
        years, period = vector("maturities", self.maturities), 1 / self.payments_per_year
        if bad := [each for each in years if not period + 1e-6 < each <= LONGEST_TENOR]:
            raise ModelError(
                f"a cap must run beyond its first period of {period:g} years, and for at most {LONGEST_TENOR:g}, "
                f"not for {bad[0]:g}"
            )
        kinds = [choice("kind", str(each), CAP_KINDS) for each in np.ravel(self.kinds)]
        try:
            years, strikes, sides = np.broadcast_arrays(years, np.array(self.strikes_bp, np.float64).ravel(), kinds)
        except (TypeError, ValueError):
            raise ModelError("strikes_bp and kinds must be one value, or one for each maturity") from None
        if np.any(np.abs(strikes) >= BP):
            raise ModelError(f"strikes_bp must lie within ±10,000, not at {strikes[np.abs(strikes) >= BP][0]:g}")
        object.__setattr__(self, "displacement_bp", number("displacement_bp", self.displacement_bp))
        object.__setattr__(self, "maturities", years.copy())
        object.__setattr__(self, "kinds", sides.copy())
        object.__setattr__(self, "strikes_bp", np.where(np.isnan(strikes), self.forward_bp, strikes))

    @functools.cached_property
    def annuity(self) -> Floats:
        return self._sums(self._caplets.annuity)

    @functools.cached_property
    def forward_bp(self) -> Floats:
        """The forward swap rate: the strike at which cap and floor are worth the same."""
        return self._sums(self._caplets.annuity * self._caplets.forward_bp) / self.annuity

    @functools.cached_property
    def intrinsic_bp(self) -> Floats:
        """The value if every rate ended at its forward."""
        caplets = self._caplets
        sign = np.where(self.kinds == "cap", 1, -1)[caplets.owner]
        return self._sums(caplets.annuity * np.maximum(sign * (caplets.forward_bp - self._strikes), 0))

    @functools.cached_property
    def has_black_vol(self) -> Bools:
        """Whether the strike and all forwards are positive after the displacement."""
        return np.asarray(self._sums(np.minimum(self._caplets.forward_bp, self._strikes) <= -self.displacement_bp) == 0)

    def prices_bp(self, rate: ShortRate) -> Floats:
        return np.asarray(self.intrinsic_bp + self.time_values_bp(rate.factor.row()[None])[0])

    def time_values_bp(self, parameters: Floats) -> Floats:
        """By (row of x0, kappa, theta, sigma; cap). A caplet is 1 + length × strike puts on a bond."""
        (expiry, length, moneyness), back = self._options
        values = BP * self.curve(expiry) * time_value_shares(parameters, expiry, length, moneyness)
        return self._sums(values[:, back])

    def prices_from_vols(self, vols: ArrayLike, vol_kind: str = "black") -> Floats:
        """Prices in bp at one flat vol for each cap. NaN for a NaN, and where there is no Black vol."""
        choice("vol_kind", vol_kind, VOL_KINDS)
        if np.any(np.less(vols, 0)):
            raise ModelError("vols must not be negative")
        return np.asarray(self.intrinsic_bp + self.flat_time_values(self.by_cap("vols", vols), vol_kind))

    def implied_vols(self, prices_bp: ArrayLike, vol_kind: str = "black") -> tuple[Floats, NDArray[np.int8]]:
        """Flat vols and their `VolStatus`. Where there is no Black vol, every price lies above Black's bound."""
        excess = self.by_cap("prices_bp", prices_bp) - self.intrinsic_bp
        return self.vols_of_time_values(np.where(np.abs(excess) <= _ROUNDING * self.intrinsic_bp, 0, excess), vol_kind)

    def vols_of_time_values(self, values_bp: Floats, vol_kind: str = "black") -> tuple[Floats, NDArray[np.int8]]:
        """As `implied_vols`, and with no digits lost deep in the money. It bisects the logarithm of the vol."""
        choice("vol_kind", vol_kind, VOL_KINDS)
        low, high = (np.full(values_bp.shape, end) for end in _VOL_RANGE)
        bound = np.nan_to_num(self.flat_time_values(high, vol_kind), nan=-np.inf)
        for _ in range(56):
            below = self.flat_time_values(middle := np.sqrt(low * high), vol_kind) < values_bp
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        cases = {
            VolStatus.NO_PRICE: np.isnan(values_bp),
            VolStatus.ABOVE_UPPER_BOUND: values_bp >= bound,
            VolStatus.BELOW_INTRINSIC: values_bp < 0,
            VolStatus.NO_TIME_VALUE: values_bp == 0,
        }
        status = np.select(list(cases.values()), list(cases), VolStatus.OK).astype(np.int8)
        return np.select([status == VolStatus.OK, status == VolStatus.NO_TIME_VALUE], [high, 0.0], np.nan), status

    def flat_time_values(self, vols: Floats, vol_kind: str) -> Floats:
        caplets = self._caplets
        each = vols[..., caplets.owner]
        if vol_kind == "normal":
            deviation = np.maximum(BP * each * np.sqrt(caplets.expiry), 1e-100)
            d = np.minimum(np.abs(caplets.forward_bp - self._strikes) / deviation, 40.0)
            share = np.exp(-d * d / 2) * (1 / math.sqrt(2 * math.pi) - d * erfcx(d / math.sqrt(2)) / 2)
            return self._sums(caplets.annuity * deviation * share * np.sign(each))
        sound = self.has_black_vol[caplets.owner]
        forward, strike = np.where(sound, np.array([caplets.forward_bp, self._strikes]) + self.displacement_bp, 1.0)
        return np.where(
            self.has_black_vol, self._sums(time_value(each, forward, strike, caplets.expiry, caplets.annuity)), np.nan
        )

    def by_cap(self, name: str, values: ArrayLike) -> Floats:
        try:
            return np.asarray(np.asarray(values, dtype=np.float64) + np.zeros(self.maturities.size))
        except (TypeError, ValueError):
            raise ModelError(f"{name} must be one number, or one for each of the {self.maturities.size} caps") from None

    def _sums(self, by_caplet: NDArray[Any]) -> Floats:
        firsts = np.searchsorted(self._caplets.owner, np.arange(self.maturities.size))
        return np.asarray(np.add.reduceat(by_caplet, firsts, axis=-1, dtype=np.float64))

    @functools.cached_property
    def _caplets(self) -> _Caplets:
        counts = np.ceil(np.round(self.maturities * self.payments_per_year, 6)).astype(np.int64) - 1
        owner = np.repeat(np.arange(counts.size), counts)
        expiry = np.concatenate([np.arange(1, count + 1) for count in counts]) / self.payments_per_year
        length = np.minimum(self.maturities[owner] - expiry, 1 / self.payments_per_year)
        growth = np.expm1(self.curve.log_discount(expiry) - self.curve.log_discount(expiry + length))
        return _Caplets(owner, expiry, length, length * self.curve(expiry + length), BP * growth / length)

    @functools.cached_property
    def _strikes(self) -> Floats:
        return np.asarray(self.strikes_bp[self._caplets.owner])

    @functools.cached_property
    def _options(self) -> tuple[Floats, Ints]:
        """The distinct bond options, as rows of expiry, length and moneyness; and which one each caplet is."""
        caplets = self._caplets
        moneyness = np.log1p(caplets.length * self._strikes / BP) - np.log1p(caplets.length * caplets.forward_bp / BP)
        distinct, back = np.unique([caplets.expiry, caplets.length, moneyness], axis=1, return_inverse=True)
        return np.ascontiguousarray(distinct), back.ravel()
