"""A study's sweeps: a figure, a table and a sentence for each, on one curve."""

from __future__ import annotations

import dataclasses
import tomllib

import numpy as np
import xarray as xr

from hazardgrid._report.data.tables import Table, day, percent
from hazardgrid._report.plots import sweep_plots
from hazardgrid._report.plots.figures import Picture
from hazardgrid._report.plots.sweep_plots import MAIN_QUANTITIES, QUANTITY_TITLES, points
from hazardgrid._report.sections.prices import PRICED, negative_intensity_sentences, with_error
from hazardgrid.pipeline.study.sweep_grid import point_label
from hazardgrid.storage.store.schema import SWEEPS
from hazardgrid.storage.store.store import Store, Window

_MOST_ROWS = 60


@dataclasses.dataclass(frozen=True)
class ShownSweep:
    name: str
    title: str
    curve: str
    data: xr.Dataset
    """`figure` is what was asked of a contract, or the skewness of the bond before default; `error` is its error."""

    @property
    def _axes(self) -> list[str]:
        return str(self.data.attrs["swept"]).split()

    def _label(self, flat: int) -> str:
        one = self.data["failure"][np.unravel_index(flat, self.data["failure"].shape)]
        return point_label({name: one[name].item() for name in self._axes})

    def picture(self) -> Picture:
        draw = sweep_plots.distribution_picture if "density" in self.data else sweep_plots.price_picture
        paths = int(self.data["paths"].max())
        engine = f"method {self.data.attrs['method']}" + f", {paths:,} paths" * bool(paths)
        caption = f"{SWEEPS}/{self.name}: set {self.data.attrs['set']}, {engine}; {self.curve}."
        return dataclasses.replace(draw(self.data, self._axes, self.title), caption=caption)

    def table(self) -> Table:
        shown, size = points(self.data, self._axes, _MOST_ROWS), self.data["failure"].size
        caption = self.title + f" ({len(shown)} of {size:,} points; export gives them all)" * (len(shown) < size)
        if "density" in self.data:
            columns = [(quantity, moment) for quantity in MAIN_QUANTITIES for moment in ("skewness", "kurtosis")]
            header = [f"{QUANTITY_TITLES[quantity]}: {moment}" for quantity, moment in columns]
            rows = [
                [with_error(*(one[moment + end].loc[each].item() for end in ("", "_se"))) for each, moment in columns]
                for one in shown.values()
            ]
        else:
            vols = ["implied_vol"] * ("implied_vol" in self.data)
            header = [f"{self.data['figure'].attrs['long_name']}, bp", *["implied vol" for _ in vols]]
            rows = [
                [with_error(one["figure"].item(), one["error"].item()), *(percent(one[v].item(), 2) for v in vols)]
                for one in shown.values()
            ]
        return Table(caption, ["point", *header], [[name, *row] for name, row in zip(shown, rows, strict=True)])

    def extremes(self) -> list[str]:
        values, errors, ends = self.data["figure"].values.ravel(), self.data["error"].values.ravel(), []
        for at in (np.nanargmin(values), np.nanargmax(values)) if np.isfinite(values).any() else ():
            ends.append(f"{with_error(values[at], errors[at])} at {self._label(int(at))}")
        return ends or ["–", "–"]

    def sentences(self) -> list[str]:
        failed = np.flatnonzero(self.data["failure"].values.ravel() != "")
        return [
            f"{SWEEPS}/{self.name} lacks {failed.size:,} points for {self.curve}, first {self._label(int(at))}: "
            f"{self.data['failure'].values.flat[at]}."
            for at in failed[:1]
        ]


def _with_figure(data: xr.Dataset) -> xr.Dataset:
    if "density" in data:
        figure, error = (data[name].sel(quantity="pseudo_bond", drop=True) for name in ("skewness", "skewness_se"))
        label = f"skewness of the {QUANTITY_TITLES['pseudo_bond']}"
    elif "coupon_stderr_bp" in data:
        figure, error, label = data["coupon_bp"], data["coupon_stderr_bp"], "fair coupon"
    else:
        figure, error, label = data["price_bp"], data["stderr_bp"], "price"
    return data.assign(figure=figure.assign_attrs(long_name=label), error=error)


class SweepReport:
    def __init__(self, store: Store) -> None:
        tables = tomllib.loads(store.attrs["study"]).get("sweeps", {})
        stored = [group.split("/")[1] for group in store.groups if group.startswith(f"{SWEEPS}/")]
        self._negative = negative_intensity_sentences(store, (f"{SWEEPS}/{name}" for name in stored))
        self.shown: list[ShownSweep] = []
        """In the study's order, each on the first curve of the last date that has it."""
        for name in (name for name in dict.fromkeys([*tables, *stored]) if name in stored):
            if (cells := np.argwhere(np.isin(store.values(f"{SWEEPS}/{name}", "status"), PRICED))).size:
                window = Window(*(slice(at, at + 1) for at in cells[cells[:, 0] == cells[-1, 0]][0]))
                data = _with_figure(store.read(f"{SWEEPS}/{name}", None, window).isel(date=0, entity=0))
                curve = f"{data['entity'].item()}, {day(data['date'].values)}"
                self.shown.append(ShownSweep(name, tables.get(name, {}).get("title") or name, curve, data))

    def overview(self) -> Table:
        rows = [
            [
                each.name,
                each.data["figure"].attrs["long_name"] + ", bp" * ("density" not in each.data),
                *each.extremes(),
            ]
            for each in self.shown
        ]
        curves = "; ".join(dict.fromkeys(each.curve for each in self.shown))
        return Table(f"Sweeps: {curves}", ["sweep", "of", "lowest", "highest"], rows, "<<<<")

    def sentences(self) -> list[str]:
        count = sum(int((each.data["failure"] == "").sum()) for each in self.shown)
        lines = [
            f"The sweeps cover {count:,} points; their table gives the lowest and the highest result of each."
        ] * bool(self.shown)
        return lines + [line for each in self.shown for line in each.sentences()] + self._negative
