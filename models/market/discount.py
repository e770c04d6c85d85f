"""Discount curves, and a history of them."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from hazardgrid.models.common import Floats, Ints, ModelError, vector
from hazardgrid.models.display import html_table
from hazardgrid.models.market.calendars import WEEKENDS, Calendar
from hazardgrid.models.market.days import to_date, to_days

STALE_DAYS = 7
UNDATED = -1
"""The day of a curve that serves every date."""


@dataclasses.dataclass(frozen=True, eq=False)
class DiscountCurve:
    """Forward rates are flat between the knots and beyond the last, as in the ISDA Standard Model."""

    times: Floats
    """Rising years from the curve's date; the first is 0."""
    logs: Floats
    """The logarithms of the discount factors."""
    slopes: Floats | None = None
    """How `logs` move with the quotes behind them, for a stored curve that no longer has those."""

    @classmethod
    def flat(cls, rate: float) -> DiscountCurve:
        return cls(np.array([0.0, 1000.0]), np.array([0.0, -1000.0 * rate]))

    @classmethod
    def through(cls, times: Floats, logs: Floats, spot: float = 0.0) -> DiscountCurve:
        """The curve through factors that discount to `spot` years from now; its first rate holds from today."""
        today = logs[0] * spot / (times[0] - spot)
        return cls(np.append(0.0, times), np.append(0.0, logs + today))

    def log_discount(self, times: Floats) -> Floats:
        last_forward = (self.logs[-2] - self.logs[-1]) / (self.times[-1] - self.times[-2])
        return np.asarray(
            np.interp(times, self.times, self.logs) - last_forward * np.maximum(times - self.times[-1], 0)
        )

    def __call__(self, times: Floats) -> Floats:
        return np.exp(self.log_discount(times))

    def bumped(self, shift: float) -> DiscountCurve:
        """With `shift` added to the quotes where their `slopes` are known, and else to each continuous zero rate."""
        slopes = -self.times if self.slopes is None else self.slopes
        return DiscountCurve(self.times, self.logs + shift * slopes, self.slopes)

    def rolled(self, calendar: Calendar) -> DiscountCurve:
        """Itself: its dates are settled."""
        return self


class CurveSource(Protocol):
    """One day's rates: a finished curve, or the quotes that make one."""

    def bumped(self, shift: float) -> CurveSource: ...

    def rolled(self, calendar: Calendar) -> DiscountCurve: ...


class Rates:
    """Discount curves by date, for `Market(rate=...)`. A valuation takes the latest on or before its date.

    `read_rates` makes one from files or a DataFrame. `discount(times, date)` gives its factors, with times in years.

    Parameters
    ----------
    curves : mapping
        From days since 1970 to that day's curve, as the readers build it.
    notes : tuple of str
        What was inferred in reading the files, and what was left out.

    Examples
    --------
    >>> import hazardgrid as hg, pandas as pd
    >>> table = pd.DataFrame({"date": ["2024-03-19", "2024-03-20"], "tenor": "5Y", "discount factor": [0.83, 0.82]})
    >>> rates = hg.read_rates(table)
    >>> rates
    Rates(2 curves, 2024-03-19 to 2024-03-20)
    >>> round(float(rates.discount(5, date="2024-03-22")), 3)
    0.82
    """

    def __init__(self, curves: Mapping[int, CurveSource], notes: tuple[str, ...] = ()) -> None:
        self._days: Ints = np.array(sorted(curves), dtype=np.int64)
        self._sources = [curves[day] for day in sorted(curves)]
        self._built: dict[tuple[int, Calendar], DiscountCurve] = {}
        self._shift = 0.0
        self.notes = notes
        """What was inferred in reading the files, and what was left out."""

    def __repr__(self) -> str:
        if not self._sources or self._days[0] == UNDATED:
            return "Rates(undated)"
        return f"Rates({len(self._sources)} curves, {to_date(self._days[0])} to {to_date(self._days[-1])})"

    def _repr_html_(self) -> str:
        if not self._sources:
            return html_table(repr(self), [])
        years = np.array([1.0, 2, 5, 10])
        logs = self.curve_on(int(self._days[-1])).log_discount(years)
        rows = np.transpose([years, np.exp(logs), -logs / years]).tolist()
        caption = repr(self) + ": the last curve" * (len(self._sources) > 1)
        return html_table(caption, rows, ["years", "discount factor", "continuous zero rate"])

    def __getstate__(self) -> dict[str, Any]:
        """A copy builds its own curves."""
        return self.__dict__ | {"_built": {}}

    def nearest_curve(self, day: int) -> DiscountCurve:
        """The curve in force on a day, or else the first. It is for comparisons, never for a valuation."""
        return self.curve_on(max(day, int(self._days[0])))

    def bumped(self, shift: float) -> Rates:
        """These rates with `shift`, a decimal, added to every quote. Zero rates move as continuous ones."""
        moved = copy.copy(self)
        moved._shift += shift  # noqa: SLF001 (a copy of self)
        return moved

    def discount(self, times: ArrayLike, date: Any = None) -> Floats:
        """Discount factors for `times` in years after `date`."""
        years = vector("times", np.ravel(times), allow_zero=True)
        return self.curve_on(None if date is None else int(to_days("date", date)))(years).reshape(np.shape(times))

    def index_on(self, days: Any) -> Any:
        """The position of the curve in force; -1 where there is none."""
        return np.searchsorted(self._days, days, side="right") - 1

    def ages(self, days: Any) -> Any:
        """How many days old the curve in force is; -1 where there is none."""
        if not self._sources:
            return np.full(np.shape(days), -1)
        dated = self._days[self.index_on(days)]
        return np.where(self.index_on(days) < 0, -1, np.where(dated == UNDATED, 0, days - dated))

    def curve_on(self, day: int | None, calendar: Calendar = WEEKENDS) -> DiscountCurve:
        """The curve in force on a day, in a market with this `calendar`."""
        if day is None and len(self._sources) != 1:
            raise ModelError("these rates have curves for several dates, so a date is needed")
        if day is not None and self.index_on(day) < 0:
            raise ModelError(f"the rates begin on {to_date(self._days[0])}, after the valuation date {to_date(day)}")
        position = 0 if day is None else int(self.index_on(day))
        if (position, calendar) not in self._built:
            source = self._sources[position]
            self._built[position, calendar] = (source.bumped(self._shift) if self._shift else source).rolled(calendar)
        return self._built[position, calendar]
