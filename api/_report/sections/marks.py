"""The marks on the last date that has any, and the track record of the forecasts behind them."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hazardgrid._report.data.summary import Distribution, name_groups
from hazardgrid._report.data.tables import Table, day, fixed, percent
from hazardgrid._report.plots import mark_plots
from hazardgrid._report.plots.figures import Picture
from hazardgrid._report.sections import validation
from hazardgrid.models.common import Ints
from hazardgrid.models.history.forecast.state import FEWEST_DAYS
from hazardgrid.models.history.scores import Validation
from hazardgrid.models.history.series import DatedMean
from hazardgrid.models.market.days import YEAR, to_days
from hazardgrid.pipeline.stages.backtests.scores import add_scores
from hazardgrid.pipeline.stages.marks.stage import PRICES, VOLS, Source
from hazardgrid.storage.store.schema import FORECAST, MARKS, OK, TRACK_RECORD, meanings
from hazardgrid.storage.store.store import Store, Window

_NAMES_SHOWN = 20
_SPARSE_DAYS = 20


class MarkReport:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._marked = store.values(MARKS, "status") == OK if MARKS in store.groups else np.zeros((0, 0), dtype=bool)

    def __bool__(self) -> bool:
        return bool(self._marked.any())

    @functools.cached_property
    def _last(self) -> xr.Dataset:
        row = int(np.flatnonzero(self._marked.any(axis=1))[-1])
        return self._store.read(MARKS, None, Window(slice(row, row + 1))).isel(date=0)

    @functools.cached_property
    def _expiry(self) -> int:
        """The place of the one nearest to the horizon, for which the track record speaks."""
        years = np.fmax.reduce(self._last["expiry_years"].values, axis=0)
        return int(np.nanargmin(np.abs(years - self._store.group_attrs(FORECAST)["horizon_days"] / YEAR)))

    @functools.cached_property
    def _by_name(self) -> xr.Dataset:
        """Each name's option nearest to the money."""
        marks = self._last.isel(expiry=self._expiry)
        return marks.isel(strike=abs(marks["strike_bp"] - marks["forward_bp"]).fillna(np.inf).argmin("strike"))

    @functools.cached_property
    def _featured(self) -> int:
        """The name with the median forward."""
        forwards = self._by_name["forward_bp"].values
        return int(np.argsort(forwards)[np.count_nonzero(np.isfinite(forwards)) // 2])

    @property
    def _option(self) -> str:
        expiry, terms = self._last["expiry"].values[self._expiry], self._last.attrs
        start = day(expiry) if isinstance(expiry, np.datetime64) else f"{expiry:.3g}y"
        return f"{start} × {terms['tenor']:g}y {terms['kind']}"

    @functools.cached_property
    def _terms(self) -> dict[str, Any]:
        return self._store.group_attrs(TRACK_RECORD)

    @functools.cached_property
    def _days(self) -> Ints:
        return to_days("date", self._store.axis(TRACK_RECORD, "date").values)

    @functools.cached_property
    def _tests(self) -> pd.DataFrame:
        """One row, or none where no forecast has reached its horizon."""
        horizon_days, names = self._terms["horizon_days"], ("expected_vol", "realised_vol", "low_vol", "high_vol")
        tests, widths = Validation(self._days, horizon_days, self._terms["interval"]), Distribution()
        means = {name: DatedMean(self._days) for name in ("in_range", *names[:2])}
        for window in name_groups(self._store):
            read = functools.partial(self._store.values, TRACK_RECORD, window=window)
            add_scores(tests, lambda name: np.atleast_3d(read(name)))  # noqa: B023
            vols = np.array([read(name) for name in names])
            expected, realised, low, high = np.where(np.isfinite(vols).all(axis=0), vols, np.nan)
            for mean, values in zip(means.values(), (read("vol_inside"), expected, realised), strict=True):
                mean.add(values)
            widths.add(high / low)
        row = tests.row() | {"vols": means["realised_vol"].counts.sum(), "high_over_low": widths.quantile()}
        for name, mean in means.items():
            row[name], row[f"{name}_se"] = mean.with_error(horizon_days)
        return pd.DataFrame([row | {"model": "forecast"}] if row["outcomes"] else [])

    def sentences(self) -> list[str]:
        if not self:
            waiting = f"No name has a mark yet; the statuses say why. A mark takes {FEWEST_DAYS} days of history."
            return [waiting] * bool(self._marked.size)
        mark, sources = self._by_name.isel(entity=self._featured), self._by_name["source"].values
        price, low, high = (fixed(mark[name].item()) for name in PRICES)
        vol, low_vol, high_vol = (percent(mark[name].item()) for name in VOLS)
        among = f" It is the median of the {np.count_nonzero(sources):,} names with a mark, out of {sources.size:,}."
        lines = [
            f"{mark['entity'].item()}, {day(mark['date'].values)}: the {self._option} struck at "
            f"{fixed(mark['strike_bp'].item(), 0)} bp is marked at {price} bp, with 10% and 90% points of {low} and "
            f"{high} bp. In vol that is {vol}, from {low_vol} to {high_vol}.{among * (sources.size > 1)}",
            *self._record_sentences(),
        ]
        if quoted := np.count_nonzero(sources == Source.OPTION_QUOTES):
            lines.append(f"Option quotes take the place of history for {quoted:,} of the names on that date.")
        if (sources == Source.HISTORY).any():
            premium = self._last.attrs["vol_premium"]
            lines.append(
                f"Vols from history are multiplied by {1 + premium:g}, the study's premium for vol risk."
                if premium
                else "A mark from history holds no premium for vol risk, so a dealer may well ask more; "
                "marks.vol_premium sets one."
            )
        return lines

    def _record_sentences(self) -> list[str]:
        if self._tests.empty:
            return ["No forecast has reached its horizon yet, so the marks have no track record."]
        row, terms = self._tests.iloc[0], self._terms
        ranged = (
            f", and the vol's {terms['range']:.0%} range held the realised vol {percent(row['in_range'])} of the time"
        )
        lines = [
            f"Track record over {row['outcomes']:,.0f} forecasts of {terms['horizon_days']} days, of which "
            f"{row['independent_outcomes']:,.0f} do not overlap: the {terms['interval']:.0%} interval held "
            f"{percent(row['coverage'])} of the spreads{ranged * bool(np.isfinite(row['in_range']))}. The interval "
            f"score, of which less is better, is {fixed(row['interval_score_over_trailing'], 2)} and "
            f"{fixed(row['interval_score_over_blend'], 2)} times that of two simple rivals."
        ]
        if np.isfinite(row["in_range"]) and np.median(np.diff(self._days)) > _SPARSE_DAYS:
            lines.append(
                "The quotes are too far apart to test the range: a vol that is realised over so few changes is "
                "mostly sampling noise."
            )
        return lines

    def overview(self) -> Table:
        marks, rows = self._by_name, []
        statuses, sources = meanings(marks["status"]), meanings(marks["source"])
        for column in np.argsort(-marks["forward_bp"].values, kind="stable")[:_NAMES_SHOWN]:
            mark = {name: marks[name].values[column] for name in (*marks.data_vars, "entity")}
            basis = sources[mark["source"]] if mark["status"] == OK else f"no mark: {statuses[mark['status']]}"
            amounts = [fixed(mark[name]) for name in ("forward_bp", "strike_bp", *PRICES)]
            rows.append(
                [mark["entity"], *amounts, *(percent(mark[name]) for name in VOLS), fixed(mark["delta"], 2), basis]
            )
        shown = f"; the {_NAMES_SHOWN} widest of {marks.sizes['entity']:,} names" * (
            marks.sizes["entity"] > _NAMES_SHOWN
        )
        header = ["name", "forward", "strike", "mark", "10%", "90%", "vol", "10%", "90%", "delta", "from"]
        return Table(
            f"Marks of the {self._option} on {day(marks['date'].values)}, in bp{shown}", header, rows, "<>>>>>>>>><"
        )

    def record_tables(self) -> list[Table]:
        if self._tests.empty:
            return []
        row = self._tests.iloc[0]
        cells = [f"{row['vols']:,.0f}", percent(row["in_range"]), percent(row["in_range_se"])]
        cells += [fixed(row["high_over_low"], 2), percent(row["expected_vol"]), percent(row["realised_vol"])]
        vols = Table(
            f"The vol's {self._terms['range']:.0%} range against the vol that was then realised",
            ["outcomes", "in the range", "standard error", "median high ÷ low", "mean expected", "mean realised"],
            [cells],
            ">",
        )
        return [validation.table(self._tests, self._terms["interval"]), vols]

    def smile_picture(self) -> Picture:
        return mark_plots.smile_picture(self._last.isel(entity=self._featured), self._expiry)

    def record_pictures(self) -> list[Picture]:
        one_name = Window(slice(None), slice(self._featured, self._featured + 1))
        record = self._store.read(TRACK_RECORD, None, one_name).isel(entity=0)
        spreads = self._store.values(FORECAST, "spot_bp", one_name)[:, 0]
        history = [mark_plots.record_picture(record, spreads)] if record["rank"].count() > 1 else []
        return history + validation.pictures(self._tests)
