"""The report: one HTML file with no script and no outside reference."""

from __future__ import annotations

import functools
import json
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jinja2
import matplotlib as mpl
import xarray as xr

from hazardgrid._report.data.archive import Archive, band_warnings, check_sentences, remarks, status_table
from hazardgrid._report.data.detail import model_details, parameter_table, price_table, read_cell
from hazardgrid._report.data.summary import FEW_CURVES, Cell, nearest_expiry
from hazardgrid._report.data.tables import Table, day
from hazardgrid._report.inspection import set_aside_table
from hazardgrid._report.plots import archive_plots, curve_plots
from hazardgrid._report.plots.figures import STYLE
from hazardgrid._report.sections import stability
from hazardgrid._report.sections.attention import Attention
from hazardgrid._report.sections.backtests import Backtests, regime_table
from hazardgrid._report.sections.constraints import constraint_sentences
from hazardgrid._report.sections.history import HistoryReport
from hazardgrid._report.sections.marks import MarkReport
from hazardgrid._report.sections.options import OptionReport
from hazardgrid._report.sections.prices import PriceReport
from hazardgrid._report.sections.regimes import RegimeReport, known_states
from hazardgrid._report.sections.risk import RiskReport
from hazardgrid._report.sections.short_rate import RateReport
from hazardgrid._report.sections.sweeps import SweepReport
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.output import replacing
from hazardgrid.storage.store.schema import QUOTES, SET_ASIDE
from hazardgrid.storage.store.store import Place, Store

_FILES_SHOWN = 20


def _cell_groups(store: Store, models: list[str], prefix: str, cell: Cell) -> dict[str, xr.Dataset]:
    by_model = {model: read_cell(store, f"{prefix}/{model}", cell) for model in models}
    return {model: data for model, data in by_model.items() if data is not None}


@mpl.rc_context(STYLE)
def _curve_section(path: Place, names: list[str], cell: Cell) -> dict[str, Any]:
    store = Store.open(path)
    models = list(model_details(store, names, cell))
    bands, studies = (_cell_groups(store, names, prefix, cell) for prefix in ("bands", "stability"))
    return {
        "fan": bands and curve_plots.fan_picture(bands, nearest_expiry(store, f"bands/{next(iter(bands))}")),
        "fit_pictures": [curve_plots.fit_picture(models), curve_plots.starts_picture(models)],
        "parameters": [parameter_table(model) for model in models],
        "profiles": studies and stability.profile_picture(studies),
        "directions": studies and stability.direction_table(studies),
        "option_pictures": list(curve_plots.option_pictures(models)),
        "prices": [price_table(model) for model in models if model.swaptions is not None],
    }


def _content(store: Store, fan_out: Callable[..., Iterator[Any]]) -> dict[str, Any]:
    archive, study = Archive(store), tomllib.loads(store.attrs["study"])
    sections = fan_out(functools.partial(_curve_section, store.path, archive.models), archive.featured)
    many, statuses = archive.curves > FEW_CURVES, status_table(store)
    pictures = [archive_plots.history_picture(archive)] if many and archive.dates.size > 1 else []
    hashes = list(json.loads(store.attrs["inputs"]).items())
    backtests = Backtests(store) if any(group.startswith("backtest/") for group in store.groups) else None
    regimes, states = RegimeReport(store), known_states(store)
    options, prices, rates = OptionReport(store), PriceReport(store), RateReport(store)
    sweeps, risk, marks = SweepReport(store), RiskReport(store), MarkReport(store)
    by_regime = range(0 if states is None else states.max() + 1)
    attention, unfinished = Attention(store), any(row[2] != "0" for row in statuses.rows)
    return {
        "options": options if options.cells else None,
        "sweeps": sweeps if sweeps.shown else None,
        "risk": risk,
        "history_fits": history if (history := HistoryReport(store)).models else None,
        "marks": marks,
        "priced": prices.curves,
        "rates": rates if rates.fitted.size else None,
        "regimes": regimes if regimes.fitted.size else None,
        "backtest_tables": backtests and list(filter(None, [*backtests.tables(), regime_table(store)])),
        "cures_by_regime": list(filter(None, (stability.cure_table(store, state) for state in by_regime))),
        "backtest_pictures": backtests and backtests.pictures(),
        "cures": stability.cure_table(store),
        "paths": [
            picture
            for cell in [*archive.featured, *options.cells][:1]
            for picture in stability.path_pictures(store, cell[1])
        ],
        "title": study["title"] or store.path.name,
        "span": " to ".join(dict.fromkeys(map(day, archive.dates[[0, -1]]))),
        "archive": archive,
        "study": study,
        "study_text": store.attrs["study"],
        "attention": attention.table(),
        "next_steps": attention.next_steps(rate=study["market"].get("rate"), unfinished=unfinished),
        "unfinished": unfinished,
        "conclusions": [
            *marks.sentences(),
            *attention.sentences(),
            *risk.sentences(),
            *prices.sentences(),
            *sweeps.sentences(),
            *rates.sentences(),
            *options.sentences(),
            *archive.conclusions(),
            *constraint_sentences(store),
            *(backtests.sentences() if backtests else ()),
            *regimes.sentences(),
            *check_sentences(store),
        ],
        "pictures": pictures + ([archive_plots.distribution_picture(archive)] if many else []),
        "worst": archive.worst_fits() if many else None,
        "statuses": statuses,
        "notes": remarks(store, "notes"),
        "band_warnings": band_warnings(store),
        "warnings": remarks(store, "warnings"),
        "set_aside": SET_ASIDE in store.groups and set_aside_table(store.read(SET_ASIDE)),
        "inputs": Table(
            f"Input files: {len(hashes):,}", ["file", "SHA-256"], list(map(list, hashes[:_FILES_SHOWN])), "<<"
        ),
        "versions": store.attrs["versions"],
        "sections": [
            {"title": archive.name(cell), "reason": reason, **section}
            for (cell, reason), section in zip(archive.featured.items(), sections, strict=True)
        ],
    }


def write_report(store: Store, path: Path, fan_out: Callable[..., Iterator[Any]] = map) -> Path:
    """`fan_out` is a `map` that may draw the curves in other processes."""
    if QUOTES not in store.groups:
        raise StoreError(f"{store.path}: nothing is stored yet; run the study again")
    if "study" not in store.attrs:
        raise StoreError(f"{store.path}: holds only quotes so far; hazardgrid run computes the results")
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    with replacing(path) as scratch, mpl.rc_context(STYLE):
        scratch.write_text(templates.get_template("page.html").render(_content(store, fan_out)), encoding="utf-8")
    return path
