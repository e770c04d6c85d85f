"""The prices of a study's contracts: their tables and sentences, and which curves to show in full."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import xarray as xr

from hazardgrid._report.data.detail import read_cell
from hazardgrid._report.data.summary import Cell
from hazardgrid._report.data.tables import Table, day, fixed
from hazardgrid._report.plots import price_plots
from hazardgrid._report.plots.figures import Picture, spread_out
from hazardgrid.models.engines.model import LEAST_INTENSITY
from hazardgrid.pipeline.stages.prices import BookStatus
from hazardgrid.storage.store.schema import QUOTES
from hazardgrid.storage.store.store import Store, Window

PRICED = (BookStatus.OK, BookStatus.NOT_PRICED, BookStatus.TARGET_ERROR_MISSED)
_MOST_SHOWN, _MOST_COLUMNS = 3, 7


def with_error(value: float, error: float) -> str:
    """To the error's second digit, and to at most three decimals."""
    if not (math.isfinite(value) and error > 0):
        return fixed(round(value, 2) + 0.0, 2)
    digits = min(max(1 - math.floor(math.log10(error)), 0), 3)
    return f"{fixed(round(value, digits) + 0.0, digits)} ± {fixed(max(error, 0.001), digits)}"


def _with_figures(data: xr.Dataset) -> xr.Dataset:
    """`figure` is what was asked of each contract: its price, or its fair coupon."""
    fair = data["coupon_stderr_bp"].notnull().any(["solution", "correlation"])
    return data.assign(
        fair=fair,
        figure=data["coupon_bp"].where(fair, data["price_bp"]),
        error=data["coupon_stderr_bp"].where(fair, data["stderr_bp"]),
    ).sortby("correlation")


def _central(data: xr.Dataset) -> xr.Dataset:
    return data.isel(solution=0, correlation=np.abs(data["correlation"].values).argmin())


def _change(one: xr.Dataset) -> tuple[float, float]:
    """From the lowest correlation to the highest, with the sum of the two errors."""
    ends = one.isel(solution=0, correlation=[0, -1])
    return np.diff(ends["figure"]).item(), ends["error"].values.sum()


def _contracts(books: dict[str, xr.Dataset]) -> Iterator[tuple[str, xr.Dataset]]:
    return ((name, data.isel(contract=at)) for name, data in books.items() for at in range(data.sizes["contract"]))


def _label(one: xr.Dataset) -> str:
    return str(one["contract"].item()) + " (fair coupon)" * bool(one["fair"])


def negative_intensity_sentences(store: Store, groups: Iterable[str]) -> list[str]:
    """One sentence on all the groups of prices or sweeps in which a shift lets the intensity be negative."""
    negative = {}
    for group in (group for group in groups if "lowest_intensity" in store.variables(group)):
        blocks = (store.values(group, "lowest_intensity", window) for window in store.windows())
        if (lowest := min(np.fmin.reduce(each, axis=None, initial=0) for each in blocks)) < LEAST_INTENSITY:
            negative[group] = lowest
    listed = ", ".join(f"{group} ({lowest:.2%} a year)" for group, lowest in negative.items())
    return [
        f"The shift lets the intensity fall below 0 in {listed}, so some default probabilities behind these prices are "
        "negative; see lowest_intensity."
    ] * bool(negative)


@dataclasses.dataclass(frozen=True)
class CurvePrices:
    """One curve's prices under each model or set."""

    title: str
    books: dict[str, xr.Dataset]

    @functools.cached_property
    def _correlated(self) -> dict[str, xr.Dataset]:
        return {name: data for name, data in self.books.items() if data.sizes["correlation"] > 1}

    def _across(self, caption: str, books: dict[str, xr.Dataset], text: Callable[[xr.Dataset], str]) -> Table | None:
        """A row for each contract of which there is something to say, and a column for each set."""
        rows: dict[str, list[str]] = {}
        for name, one in _contracts(books):
            if entry := text(one):
                rows.setdefault(_label(one), ["–"] * len(books))[list(books).index(name)] = entry
        table = Table(f"{self.title}: {caption}", ["contract", *books], [[name, *row] for name, row in rows.items()])
        return table if rows else None

    def summaries(self) -> list[Table]:
        def pair(value: str, error: str) -> Callable[[xr.Dataset], str]:
            return lambda one: with_error(*(_central(one)[name].item() for name in (value, error)))

        def option(one: xr.Dataset) -> str:
            return pair("option_value_bp", "option_stderr_bp")(one) if one["option_value_bp"].count() else ""

        def change(one: xr.Dataset) -> str:
            return with_error(*_change(one))

        central = {_central(data)["correlation"].item() for data in self.books.values() if data.attrs["short_rate"]}
        at = f" at a correlation of {max(central, key=abs, default=0):g}" * bool(self._correlated or any(central))
        at += ", or an HJM model's own" * bool(
            at and any("forward_rates" in each.attrs for each in self.books.values())
        )
        ends = next((data["correlation"].values[[0, -1]] for data in self._correlated.values()), (0, 0))
        tables = [
            self._across(f"prices{at} (bp)", self.books, pair("figure", "error")),
            self._across(
                f"change as the correlation goes from {ends[0]:g} to {ends[1]:g} (bp)", self._correlated, change
            ),
            self._across(f"value of each loan's options to the borrower{at} (bp)", self.books, option),
        ]
        return [table for table in tables if table]

    def details(self) -> Iterator[Table]:
        for name, data in self.books.items():
            columns = spread_out(data.sizes["correlation"], _MOST_COLUMNS)
            several, rows = bool(data["figure"][1:].count()), []
            for at in range(data.sizes["contract"]):
                one = data.isel(contract=at)
                row = [
                    _label(one),
                    one["method"].item(),
                    "–" if one["fair"] else fixed(_central(one)["coupon_bp"].item()),
                ]
                row += [with_error(one["figure"].values[0, each], one["error"].values[0, each]) for each in columns]
                spread = one["figure"].sel(correlation=_central(one)["correlation"].item()).values
                rows.append(
                    row + [f"{fixed(np.fmin.reduce(spread), 2)} to {fixed(np.fmax.reduce(spread), 2)}"] * several
                )
            titles = [f"ρ = {each:g}" for each in data["correlation"].values[columns]]
            header = ["contract", "engine", "coupon or strike", *(titles if data.attrs["short_rate"] else ["price"])]
            rates = "a random short rate" if data.attrs["short_rate"] else "deterministic rates"
            caption = f"{name}, with {'its own forward rates' if 'forward_rates' in data.attrs else rates} (bp)"
            yield Table(caption, header + ["over the solutions"] * several, rows, "<<")

    def pictures(self) -> list[Picture]:
        loans = {name: _central(data) for name, data in self.books.items() if _central(data)["option_value_bp"].count()}
        pictures = [price_plots.correlation_picture(self._correlated)] if self._correlated else []
        return pictures + ([price_plots.option_picture(loans)] if loans else [])

    def sentences(self) -> list[str]:
        moves, options, lines = [], [], []
        for name, one in _contracts(self._correlated):
            if abs((change := _change(one))[0]) > change[1]:
                low, high = (fixed(each) for each in one["figure"].values[0, [0, -1]])
                moves.append((abs(change[0]), f"{_label(one)!r} under {name}, from {low} to {high} bp"))
        for name, one in _contracts(self.books):
            if math.isfinite(value := _central(one)["option_value_bp"].item()):
                options.append((value, f"{fixed(value)} bp ({_label(one)!r} under {name})"))
        if moves:
            lines.append(f"the price that the correlation moves most is that of {max(moves)[1]}")
        elif self._correlated:
            lines.append("the correlation moves no price by more than the numerical errors")
        if options:
            lines.append(f"loan options are worth {' to '.join(dict.fromkeys([min(options)[1], max(options)[1]]))}")
        count = sum(int(data["figure"].count()) for data in self.books.values())
        largest = max(np.fmax.reduce(data["error"].values, axis=None, initial=0) for data in self.books.values())
        lines.append(f"the largest numerical error of the {count:,} prices is {fixed(largest, 2)} bp")
        return [f"{self.title}: {line}." for line in lines]


class PriceReport:
    def __init__(self, store: Store) -> None:
        self._store, self._groups = store, [group for group in store.groups if group.startswith("prices/")]
        dates, entities = (store.axis(QUOTES, name).values for name in ("date", "entity"))
        priced = np.zeros((dates.size, entities.size), dtype=bool)
        for group in self._groups:
            priced |= np.isin(store.values(group, "status"), PRICED)
        cells = np.argwhere(priced)
        self._count, cells = len(cells), cells if len(cells) <= _MOST_SHOWN else cells[cells[:, 0] == cells[-1, 0]]
        self.curves = [
            CurvePrices(f"{entities[column]}, {day(dates[row])}", books)
            for row, column in cells[:_MOST_SHOWN]
            if (books := self._books((int(row), int(column))))
        ]
        """Those shown in full: all of a few, or some of the last date."""

    def _books(self, cell: Cell) -> dict[str, xr.Dataset]:
        books = {group.split("/")[1]: read_cell(self._store, group, cell) for group in self._groups}
        return {name: _with_figures(data) for name, data in books.items() if data is not None}

    def sentences(self) -> list[str]:
        lines = [line for curve in self.curves for line in curve.sentences()]
        if not self.curves:
            lines += ["No contract has a price; the statuses say why."] * bool(self._groups)
        elif self._count > len(self.curves):
            lines.append(f"Prices are shown for {len(self.curves)} of {self._count:,} curves; export gives them all.")
        for group in self._groups:
            if (failed := np.argwhere(self._store.values(group, "status") == BookStatus.NOT_PRICED)).size:
                reasons = self._store.read(group, ["failure"], Window(*(slice(at, at + 1) for at in failed[0])))
                first = reasons["failure"][tuple(np.argwhere(reasons["failure"].values != "")[0])]
                lines.append(
                    f"{group} lacks prices on {len(failed):,} curves, first that of {first['contract'].item()} for "
                    f"{first['entity'].item()}, {day(first['date'].values)}: {first.item()}."
                )
        return lines + negative_intensity_sentences(self._store, self._groups)
