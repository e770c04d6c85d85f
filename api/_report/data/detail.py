"""One curve in full: its results under every model, and their tables."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr

from hazardgrid._report.data.summary import Cell
from hazardgrid._report.data.tables import Table, fixed, percent, significant
from hazardgrid.pipeline.stages.swaptions import relative_difference
from hazardgrid.storage.store.schema import OK
from hazardgrid.storage.store.store import Store, Window


@dataclasses.dataclass(frozen=True)
class ModelDetail:
    name: str
    fits: xr.Dataset
    """Only the solutions that were found."""
    starts: xr.Dataset | None
    swaptions: xr.Dataset | None
    checks: dict[str, xr.Dataset]

    @property
    def solutions(self) -> range:
        return range(self.fits.sizes["solution"])

    @property
    def expiry(self) -> int:
        """The index of the expiry nearest to one year, which tables and smiles show."""
        assert self.swaptions is not None
        return int(np.nanargmin(np.abs(self.swaptions["expiry_years"].values - 1)))

    @property
    def smile(self) -> xr.Dataset:
        assert self.swaptions is not None
        return self.swaptions.isel(expiry=self.expiry)


def read_cell(store: Store, group: str, cell: Cell) -> xr.Dataset | None:
    """One curve's results, if there are any."""
    if group not in store.groups:
        return None
    data = store.read(group, None, Window(*(slice(at, at + 1) for at in cell))).isel(date=0, entity=0)
    status = data["status"].item()
    return data if status == OK or (status and "price_bp" in data and data["price_bp"].count()) else None


def model_details(store: Store, models: list[str], cell: Cell) -> Iterator[ModelDetail]:
    for model in models:
        if (fits := read_cell(store, f"fits/{model}", cell)) is not None:
            kept = {"solution": slice(int(fits["sse"].count()))}
            groups = [
                f"swaptions/{model}",
                *(g for g in store.groups if g.startswith("checks/") and g.endswith(f"/{model}")),
            ]
            priced = {group: data.isel(kept) for group in groups if (data := read_cell(store, group, cell)) is not None}
            swaptions = priced.pop(groups[0], None)
            checks = {group.split("/")[1]: data for group, data in priced.items()}
            yield ModelDetail(model, fits.isel(kept), read_cell(store, f"starts/{model}", cell), swaptions, checks)


def solution_flags(solution: xr.Dataset) -> str:
    sides = zip(solution["parameter"].values, solution["bound_side"].values, strict=True)
    flags = ["deterministic limit"] * solution["deterministic"].item()
    flags += [f"{name} on its {'upper' if side > 0 else 'lower'} bound" for name, side in sides if side]
    flags += ["Feller binds"] * solution["on_feller_boundary"].item()
    flags += ["the shift touches 0"] * bool(solution.get("on_shift_boundary", False))
    flags += ["misses its anchor"] * bool(solution.get("anchor_missed", False))
    return ", ".join(flags + ["not converged"] * (not solution["converged"].item()))


def parameter_table(model: ModelDetail) -> Table:
    rows = []
    for index in model.solutions:
        one = model.fits.isel(solution=index)
        errors = [significant(one["sse"].item(), 5), fixed(one["rmse_bp"].item(), 2), percent(one["arpe"].item(), 1)]
        option = [fixed(one["reference_price_bp"].item()), percent(one["atm_vol"].item(), 1)]
        rows.append([str(index), *map(significant, one["parameters"].values), *errors, *option, solution_flags(one)])
    header = [
        "solution",
        *model.fits["parameter"].values,
        "SSE bp²",
        "RMSE bp",
        "ARPE",
        "1y × 5y payer bp",
        "ATM vol",
        "flags",
    ]
    return Table(model.name, header, rows, "<" + ">" * (len(header) - 2) + "<")


def price_table(model: ModelDetail) -> Table:
    smile, rows = model.smile, []
    for index in model.solutions:
        one = smile.isel(solution=index)
        rows.append([f"solution {index}, price", *(fixed(each, 2) for each in one["price_bp"].values)])
        engines = {"standard error": one} if one["paths"].item() else {}
        for method, other in (
            engines | {m: d.isel(solution=index, expiry=model.expiry) for m, d in model.checks.items()}
        ).items():
            pairs = zip(other["price_bp"].values, other["stderr_bp"].values, strict=True)
            rows.append(
                [f"– {method}", *(fixed(b, 2) if other is one else f"{fixed(a, 2)} ± {fixed(b, 2)}" for a, b in pairs)]
            )
        rows.append(["– implied vol", *(percent(each, 1) for each in one["implied_vol"].values)])
    for first, second in itertools.combinations(model.solutions, 2):
        differences = relative_difference(*smile["price_bp"].values[[first, second]])
        rows.append([f"relative difference {first} : {second}", *map(percent, differences)])
    caption = f"{model.name}, expiry {significant(smile['expiry_years'].item(), 3)}y"
    return Table(caption, ["strike bp", *map(fixed, smile["strike_bp"].values)], rows)
