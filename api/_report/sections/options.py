"""The fits of the curve-matching models: their tables and sentences, and which surfaces to show in full."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr

from hazardgrid._report.data.detail import read_cell, solution_flags
from hazardgrid._report.data.summary import FEW_CURVES, Cell, Distribution, nearest_expiry, stripes
from hazardgrid._report.data.tables import Table, day, fixed, percent, significant
from hazardgrid._report.plots import curve_plots, option_plots
from hazardgrid._report.plots.figures import Picture
from hazardgrid._report.sections import stability
from hazardgrid.models.cheyette.elastic import NEVER
from hazardgrid.models.common import Floats
from hazardgrid.models.engines.family import TwoRegimes
from hazardgrid.models.engines.model import LEAST_INTENSITY
from hazardgrid.models.engines.options.arbitrage import Breach
from hazardgrid.models.registry import BUILT_IN, is_fitted_to_options, option_family
from hazardgrid.pipeline.stages.fitting.case import ToleranceRule
from hazardgrid.storage.store.schema import OK, OPTION_MARKET, QUOTES
from hazardgrid.storage.store.store import Store, Window

_MEDIANS = ("rmse_bp", "rmse_vol", "fresh_error_bp", "atm_vol")
_TOTALS = ("inside_count", "two_sided_count", "anchor_missed", "least_shift")
_MOST_SHOWN, _PANELS, _PROFILES_A_ROW = 3, 3, 6


class _BestFits:
    """A summary of one model's best fits in some windows, whose size does not grow with them."""

    def __init__(self, store: Store, model: str, windows: Iterable[Window]) -> None:
        self.count, self.totals = 0, collections.Counter[str]()
        self._values = collections.defaultdict[str, Distribution](Distribution)
        self.first: list[Cell] = []
        self.latest: list[Cell] = []
        """The first few on the last date that has any."""
        names = store.variables(group := f"option_fits/{model}")
        for window in windows:
            if not (fitted := store.values(group, "status", window) == OK).any():
                continue
            cells = np.argwhere(fitted) + np.array([window.dates.start, window.entities.start or 0])
            self.count += len(cells)
            self.first += [(row, column) for row, column in cells[: FEW_CURVES + 1 - len(self.first)].tolist()]
            self.latest = [(row, column) for row, column in cells[cells[:, 0] == cells[-1, 0]][:_MOST_SHOWN].tolist()]
            for name in filter(names.__contains__, (*_MEDIANS, *_TOTALS)):
                values = store.values(group, name, window)[fitted].reshape(len(cells), -1)[:, 0]
                if name in _MEDIANS:
                    self._values[name].add(values)
                else:
                    self.totals[name] += int(np.nansum(values < LEAST_INTENSITY if name == "least_shift" else values))

    def median(self, name: str) -> float:
        return float(self._values[name].quantile())


class OptionReport:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._dates, self._entities = (store.axis(QUOTES, name).values for name in ("date", "entity"))
        models = (group.split("/")[1] for group in store.groups if group.startswith("option_fits/"))
        self._best = {model: _BestFits(store, model, stripes(store)) for model in models}
        first = sorted({cell for best in self._best.values() for cell in best.first})
        latest = sorted({cell for best in self._best.values() for cell in best.latest})
        self._many = len(first) > FEW_CURVES
        self.cells = [cell for cell in latest if cell[0] == latest[-1][0]][:_MOST_SHOWN] if self._many else first
        """Those shown in full: all of a few, or some of the last date."""

    def _name(self, cell: Cell) -> str:
        return f"{self._entities[cell[1]]}, {day(self._dates[cell[0]])}"

    def _groups(self, prefix: str, cell: Cell) -> dict[str, xr.Dataset]:
        by_model = {model: read_cell(self.store, f"{prefix}/{model}", cell) for model in self._best}
        return {model: data for model, data in by_model.items() if data is not None}

    def _band(self, model: str, cell: Cell) -> xr.Dataset | None:
        """That of the option nearest to the money at about a year."""
        if (band := read_cell(self.store, f"bands/{model}", cell)) is None:
            return None
        band = band.isel(expiry=nearest_expiry(self.store, f"bands/{model}"))
        distances = np.abs(band["strike_bp"].values - band["forward_bp"].item())
        return band.isel(strike=np.nanargmin(distances)) if np.isfinite(distances).any() else None

    def overview(self) -> Table:
        """A row for each fit, or for each model where the surfaces are many."""
        rows = []
        for cell, model in itertools.product([None] if self._many else self.cells, self._best):
            windows = [Window(*(slice(at, at + 1) for at in cell))] if cell else None
            if (best := _BestFits(self.store, model, windows) if windows else self._best[model]).count:
                inside, quoted = best.totals["inside_count"], best.totals["two_sided_count"]
                errors = [fixed(best.median("rmse_bp"), 2), percent(best.median("rmse_vol"), 1)]
                errors += [fixed(best.median("fresh_error_bp"), 2), f"{inside:,} of {quoted:,}" if quoted else "–"]
                band = self._band(model, cell) if cell else None
                ends = [] if band is None else [percent(band[end].item()) for end in ("low_vol", "high_vol")]
                name = self._name(cell) if cell else f"median of {best.count:,}"
                rows.append([name, model, *errors, percent(best.median("atm_vol")), " to ".join(ends) or "–"])
        header = [
            "surface",
            "model",
            "RMSE bp",
            "RMSE vol",
            "numerical error bp",
            "inside bid/ask",
            "1y ATM vol",
            "ATM band",
        ]
        kept = [index for index in range(len(header)) if any(row[index] != "–" for row in rows)]
        header, *rows = ([row[index] for index in kept] for row in (header, *rows))
        return Table("Best fits of the models that match the curve", header, rows, "<<")

    def sentences(self) -> list[str]:
        if not self.cells:
            return ["No curve-matching model has a fit; the statuses say why."] * bool(self._best)
        lines = [line for cell in self.cells for line in self._band_sentence(cell)]
        errors = {model: error for model, best in self._best.items() if np.isfinite(error := best.median("rmse_bp"))}
        if errors:
            ranked = ", ".join(
                f"{model} {fixed(errors[model], 2)} bp" for model in sorted(errors, key=errors.__getitem__)
            )
            lines.append(f"The median error on the option quotes (RMSE) is: {ranked}.")
        else:
            lines.append(
                "With no option quotes, the vols of the curve-matching models are assumptions, not the market's."
            )
        if missed := [model for model, best in self._best.items() if best.totals["anchor_missed"]]:
            lines.append(f"The anchor's vol is out of reach of {', '.join(missed)} on some curves; see anchor_missed.")
        if negative := [model for model, best in self._best.items() if best.totals["least_shift"]]:
            lines.append(f"The shift is negative in places for {', '.join(negative)}, so the intensity can be too.")
        return lines + self._arbitrage_sentence()

    def _band_sentence(self, cell: Cell) -> list[str]:
        if not (bands := [band for model in self._best if (band := self._band(model, cell)) is not None]):
            return []
        # A model that misses the quotes by far more than another has no say in what they allow.
        least = min(band["tolerance_bp"].item() for band in bands)
        inside = [band for band in bands if band["tolerance_rule"] == ToleranceRule.BID_ASK]
        bands = inside or [band for band in bands if band["tolerance_bp"] <= 2 * least]
        low, high = (
            min(bands, key=lambda band: band["low_bp"].item()),
            max(bands, key=lambda band: band["high_bp"].item()),
        )
        years, strike = significant(low["expiry_years"].item(), 2), low["strike_bp"].item()
        option = f"{years}y {low.attrs['kind']} struck at {strike:.0f} bp"
        prices = f"{fixed(low['low_bp'].item())} to {fixed(high['high_bp'].item())} bp"
        vols = f"{percent(low['low_vol'].item())} to {percent(high['high_vol'].item())} in vol"
        return [f"{self._name(cell)}: fits within tolerance price the {option} from {prices}, or {vols}."]

    def _arbitrage_sentence(self) -> list[str]:
        counts = np.zeros(len(Breach), dtype=np.int64)
        for window in self.store.windows() if OPTION_MARKET in self.store.groups else ():
            flags = np.maximum(
                *(self.store.values(OPTION_MARKET, name, window) for name in ("monotonicity", "convexity"))
            )
            counts += np.bincount(flags.ravel(), minlength=len(Breach))
        flagged, beyond = counts[1:].sum(), counts[Breach.ARBITRAGE]
        explained = f", of which bid and ask cannot explain {beyond:,}" if beyond < flagged else ""
        return [
            f"Option quotes that break monotonicity or convexity in the strike: {flagged:,}{explained}. They are "
            "flagged in option_market, and kept."
        ] * bool(flagged)

    def sections(self) -> Iterator[tuple[str, list[Picture], list[Table]]]:
        for cell in self.cells:
            fits, bands, pictures = self._groups("option_fits", cell), list(self._groups("bands", cell).items()), []
            for first in range(0, len(bands), _PANELS):
                expiry = nearest_expiry(self.store, f"bands/{bands[first][0]}")
                pictures.append(curve_plots.fan_picture(dict(bands), expiry, slice(first, first + _PANELS)))
            quoted = {model: data for model, data in fits.items() if "used" in data}
            if quoted and (market := read_cell(self.store, OPTION_MARKET, cell)) is not None:
                pictures.append(option_plots.quote_picture(market, quoted))
            pictures += [
                option_plots.valley_picture(model, data) for model, data in fits.items() if "valley_speed" in data
            ]
            tables = [table for model, data in fits.items() for table in _parameter_tables(model, data)]
            if studies := {model: data for model, data in self._groups("stability", cell).items() if model in quoted}:
                pictures += _profile_pictures(studies)
                tables.append(stability.direction_table(studies))
            yield self._name(cell), pictures, tables


def _chain(model: str) -> TwoRegimes | None:
    return option_family(model).chain if model in BUILT_IN and is_fitted_to_options(model) else None


def _profile_pictures(studies: dict[str, xr.Dataset]) -> Iterator[Picture]:
    """A model with regimes has a picture of its own, with a row for each regime. So has one with pieces."""
    switching = [model for model in studies if _chain(model)]
    in_pieces = [model for model, data in studies.items() if "until_1" in data["parameter"]]
    if others := {model: data for model, data in studies.items() if model not in switching + in_pieces}:
        yield stability.profile_picture(others)
    for model in in_pieces:
        free = np.flatnonzero(studies[model]["profile_rmse_bp"].count("point"))
        places = [free[first : first + _PROFILES_A_ROW] for first in range(0, free.size, _PROFILES_A_ROW)]
        if rows := {f"row {number}": studies[model].isel(parameter=each) for number, each in enumerate(places, 1)}:
            yield stability.profile_picture(rows, model)
    for model in switching:
        last = studies[model].sizes["parameter"] - 1
        groups = {"regime 1": range(1, last // 2), "regime 2": range(last // 2, last - 1), "both": [0, last - 1, last]}
        rows = {name: studies[model].isel(parameter=list(each)) for name, each in groups.items()}
        if regimes := {name: data for name, data in rows.items() if data["profile_rmse_bp"].count()}:
            yield stability.profile_picture(regimes, model)


def _parameter_tables(model: str, fits: xr.Dataset) -> Iterator[Table]:
    """Two regimes or a piecewise vol have too many parameters for one row, so these get a table of their own."""
    chain, rows, count = _chain(model), [], int(fits["objective"].count())
    names = [str(name) for name in fits["parameter"].values]
    by_piece = [name for name in names if name.startswith(("sigma_", "until_")) and "until_1" in names]
    shown = [place for place, name in enumerate(names) if not chain and name not in by_piece]
    for index in range(count):
        one = fits.isel(solution=index)
        option = [
            fixed(one["rmse_bp"].item(), 2),
            fixed(one["reference_price_bp"].item()),
            percent(one["atm_vol"].item(), 1),
        ]
        rows.append([str(index), *map(significant, one["parameters"].values[shown]), *option, solution_flags(one)])
    header = ["solution", *fits["parameter"].values[shown], "RMSE bp", "1y payer bp", "ATM vol", "flags"]
    caption = f"{model}: {percent(fits['best_share'].item())} of the starts reach the best"
    yield Table(caption, header, rows, "<" + ">" * (len(header) - 2) + "<")
    if chain:
        yield _regime_table(model, chain, fits["parameters"].values[:count])
    if by_piece and count:
        yield _piece_table(model, fits["parameters"].isel(solution=slice(count)))


def _piece_table(model: str, parameters: xr.DataArray) -> Table:
    """A row for each piece that begins."""
    rows, start = [], 0.0
    for place in itertools.count(1):
        rows.append([significant(start), *map(significant, parameters.sel(parameter=f"sigma_{place}").values)])
        if f"until_{place}" not in parameters["parameter"]:
            break
        if (start := float(parameters.sel(parameter=f"until_{place}")[0])) >= NEVER:
            break
    header = ["from year", *(f"solution {index}" for index in range(parameters.sizes["solution"]))]
    return Table(f"{model}: sigma in each piece", header, rows, "<")


def _regime_table(model: str, chain: TwoRegimes, parameters: Floats) -> Table:
    rows = []
    for index, ((first, second), values) in enumerate(zip(chain.regimes(parameters), parameters, strict=True)):
        rows.append([str(index), "1, today's", *map(significant, [*first, values[-2]])])
        rows.append(["", "2", "", *map(significant, [*second[1:], values[-1]])])
    header = ["solution", "regime", *chain.nested.parameters, "switches out a year"]
    return Table(f"{model}: the regimes", header, rows, "<<")
