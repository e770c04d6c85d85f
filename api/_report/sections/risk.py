"""A book of CDS positions: its risk on the last date that has any, and its profit over all dates."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from hazardgrid._report.data.tables import Table, day, fixed, percent
from hazardgrid._report.plots import risk_plots
from hazardgrid._report.plots.figures import Picture
from hazardgrid.pipeline.stages.risk.layout import MEASURES, PROFIT_PARTS, REASONS
from hazardgrid.storage.reading.positions.layout import Side
from hazardgrid.storage.store.schema import CRASHED, PENDING, POSITION_RISK, POSITIONS, TOTAL_RISK
from hazardgrid.storage.store.store import Store, Window

_NAMES_SHOWN = 15
_TITLES = ("clean value", "accrued", "CS01", "IR01", "recovery01", "jump to default", "theta")


def _amount(value: float) -> str:
    return fixed(np.round(value) + 0.0, 0)


def _positions(count: int) -> str:
    return f"{count:,} position{'' if count == 1 else 's'}"


class RiskReport:
    def __init__(self, store: Store) -> None:
        self._store = store
        statuses = store.values(TOTAL_RISK, "status") if TOTAL_RISK in store.groups else np.zeros(0)
        done = np.flatnonzero((statuses != PENDING) & (statuses != CRASHED))
        self._totals = store.read(TOTAL_RISK).isel(date=done) if done.size else xr.Dataset()
        self._valued_rows = done[self._totals["valued"].values > 0] if done.size else done

    def __bool__(self) -> bool:
        return "date" in self._totals.dims

    @property
    def _shown(self) -> xr.Dataset:
        """The totals of the last date on which a position has a value."""
        return self._totals.isel(date=np.flatnonzero(self._totals["valued"].values)[-1])

    def tables(self) -> list[Table]:
        if not self:
            return []
        by_name = self._by_name() if self._valued_rows.size else None
        return list(filter(None, [by_name, self._profit(), self._left_out()]))

    def pictures(self) -> list[Picture]:
        if not self._valued_rows.size:
            return []
        history = [risk_plots.book_history_picture(self._totals)] if self._totals.sizes["date"] > 1 else []
        return [risk_plots.tenor_picture(self._shown, day(self._shown["date"].values)), *history]

    def _by_name(self) -> Table:
        row, terms = int(self._valued_rows[-1]), self._store.read(POSITIONS).to_dataframe()
        risk = self._store.read(POSITION_RISK, MEASURES, Window(slice(row, row + 1))).isel(date=0, drop=True)
        bought = np.where(terms["side"] == Side.BUYER, 1, -1) * terms["notional"] * terms["factor"]
        frame = risk.to_dataframe().assign(positions=1, bought=bought)[["positions", "bought", *MEASURES]]
        names = frame[frame["value"].notna()].groupby(terms["entity"]).sum(min_count=1)
        names = names.sort_values("cs01", key=np.abs, ascending=False, kind="stable")
        others = names.iloc[_NAMES_SHOWN:]
        lines: list[tuple[object, pd.Series]] = [*names.iloc[:_NAMES_SHOWN].iterrows()]
        lines += [(f"{len(others):,} more", others.sum(min_count=1))] * bool(len(others))
        lines.append(("total", names.sum(min_count=1)))
        return Table(
            f"The book on {day(self._shown['date'].values)}, by the size of CS01",
            ["name", "positions", "net bought", *_TITLES],
            [[str(name), *map(_amount, amounts)] for name, amounts in lines],
        )

    def _residual_share(self) -> float:
        """Of the variance of the daily profit."""
        variance = float(self._totals["profit"].var()) if self._totals["profit"].count() > 2 else 0.0
        return float(self._totals["profit_residual"].var()) / variance if variance else np.nan

    def _profit(self) -> Table | None:
        days = self._totals[[*PROFIT_PARTS, "profit"]].to_dataframe().dropna()
        if days.empty or not self._valued_rows.size:
            return None
        rows = [
            [str(name).removeprefix("profit_"), *map(_amount, (each.iloc[-1], each.sum(), each.std(), each.min()))]
            for name, each in days.items()
        ]
        header = ["", day(days.index.to_numpy()[-1]), "all dates", "daily deviation", "worst day"]
        return Table("Profit, and what explains it", header, rows)

    def _left_out(self) -> Table | None:
        rows, dates = [], self._totals["date"].values
        for reason in REASONS:
            counts, notionals = (self._totals[n].sel(reason=reason).values for n in ("left_out", "left_out_notional"))
            if counts.any():
                last = [f"{counts[-1]:,}", _amount(notionals[-1])]
                rows.append([reason, *last, f"{np.count_nonzero(counts):,}", f"{counts.max():,}"])
        header = ["reason", f"positions on {day(dates[-1])}", "their notional", "dates", "most positions"]
        return Table("What the totals leave out", header, rows) if rows else None

    def sentences(self) -> list[str]:
        if not self:
            return []
        last, lines = self._totals.isel(date=-1), []
        if self._valued_rows.size:
            shown = self._shown
            lines.append(
                f"On {day(shown['date'].values)} the book of {_positions(shown['valued'].item())} has a clean value of "
                f"{_amount(shown['value'].item())} and a CS01 of {_amount(shown['cs01'].item())}."
            )
        else:
            lines.append("No position has a value on any date; the statuses say why.")
        lacking = zip(REASONS[:-1], last["left_out"].values, last["left_out_notional"].values, strict=False)
        if parts := [f"{_positions(n)} of {_amount(notional)} ({why})" for why, n, notional in lacking if n]:
            lines.append(f"The totals of {day(last['date'].values)} leave out {', '.join(parts)}.")
        if self._valued_rows.size and self._totals["profit"].count():
            share = self._residual_share()
            unexplained = f"; the residual has {percent(share, 2)} of its daily variance" * bool(np.isfinite(share))
            lines.append(
                f"The book's profit over all dates is {_amount(self._totals['profit'].sum().item())}{unexplained}."
            )
        return lines
