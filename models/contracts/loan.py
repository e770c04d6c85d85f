"""A loan's periods on today's curves, and the credit line as a sum of options (Weckend 2014, section 3.5.5)."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Iterator

import numpy as np

from hazardgrid.models.common import BP, Floats, ModelError
from hazardgrid.models.contracts.terms import Loan
from hazardgrid.models.contracts.underlying import SurvivalCurve, Underlying
from hazardgrid.models.market.legs import Legs
from hazardgrid.models.market.market import Market

_DEFAULTS_A_PERIOD = 32


@dataclasses.dataclass(frozen=True, eq=False)
class Periods:
    """Periods are equally long, and accrue in years of 365 days. Values are the borrower's, at zero correlation."""

    loan: Loan
    market: Market
    curve: SurvivalCurve

    @functools.cached_property
    def edges(self) -> Floats:
        if (years := self.market.years_to(self.loan.maturity)) <= 0:
            raise ModelError(f"the maturity {self.loan.maturity} is not after the trade date {self.market.date}")
        return np.linspace(0, years, max(round(years * self.loan.payments_per_year), 1) + 1)

    @functools.cached_property
    def _legs(self) -> list[Legs]:
        """For each period drawn: what the borrower gains before the coupon, and the annuity."""
        by_period, discount = [], self.market.discount_curve
        for start, end in itertools.pairwise(self.edges):
            times = np.linspace(0, end - start, _DEFAULTS_A_PERIOD + 1)
            (first, last), middles = discount(np.array([start, end])), discount(start + (times[1:] + times[:-1]) / 2)
            gain, annuity = -self.market.recovery_for() * np.diff(middles, prepend=0, append=0), np.zeros(times.size)
            gain[0] += first
            gain[-1] -= first if self.loan.floating else last
            annuity[-1] = (end - start) * last
            by_period.append(Legs(times, gain[None], annuity[None], times[-1:], start, first))
        return by_period

    @functools.cached_property
    def _values(self) -> Floats:
        """The gain in bp and the annuity, by period."""
        values = np.array([each.values(self.curve.survival(each.start + each.times)) for each in self._legs])[..., 0]
        if not values[-1, 1] > 1e-200:
            raise ModelError("on this curve default before the loan ends is certain")
        return np.asarray((values * [BP, 1]).T)

    @property
    def annuity(self) -> float:
        return float(self._values[1].sum())

    @property
    def coupon_bp(self) -> float:
        return float(self._values[0].sum() / self.annuity) if self.loan.coupon_bp is None else self.loan.coupon_bp

    @property
    def fee_bp(self) -> float:
        return max(self.coupon_bp, 0.0) / 2 if self.loan.fee_bp is None else self.loan.fee_bp

    @property
    def plain_bp(self) -> float:
        """The value without options."""
        return float(self._values[0].sum() - self.coupon_bp * self.annuity)

    @property
    def intrinsic_line_bp(self) -> float:
        """The value of a credit line if the intensity follows today's curve."""
        gains, annuities = self._values
        return float(np.maximum(gains - self.coupon_bp * annuities, -self.fee_bp * annuities).sum())

    def line_payers(self) -> Iterator[tuple[Underlying, float]]:
        """With deterministic rates, each later period of a credit line is a payer struck at the coupon less the fee."""
        strike = self.coupon_bp - self.fee_bp
        for legs, gain, annuity in zip(self._legs[1:], *self._values[:, 1:], strict=True):
            # The engines need a positive forward and strike, and a premium on both sides changes nothing.
            lift = max(1 - strike, 1 - gain / annuity, 0.0)
            lifted = dataclasses.replace(legs, protection=legs.protection + lift / BP * legs.annuity)
            yield Underlying(lifted, 0.0), strike + lift
