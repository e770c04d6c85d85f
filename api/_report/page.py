"""The report: one HTML file with no script and no outside reference."""

from __future__ import annotations

import dataclasses
import json
import tomllib
from pathlib import Path
from typing import Any

import jinja2
import matplotlib as mpl

from hazardgrid._report import archive_plots, curve_plots
from hazardgrid._report.archive import FEW_CURVES, Archive, Cell, check_sentences, remarks, status_table
from hazardgrid._report.detail import model_details, parameter_table, price_table
from hazardgrid._report.figures import STYLE, Picture
from hazardgrid._report.inspection import set_aside_table
from hazardgrid._report.tables import Table, day
from hazardgrid.storage.errors import StoreError
from hazardgrid.storage.output import replacing
from hazardgrid.storage.schema import QUOTES, SET_ASIDE
from hazardgrid.storage.store import Store

_FILES_SHOWN = 20


@dataclasses.dataclass(frozen=True)
class CurveSection:
    title: str
    reason: str
    fit_pictures: list[Picture]
    parameters: list[Table]
    option_pictures: list[Picture]
    prices: list[Table]


def _curve_section(archive: Archive, cell: Cell, reason: str) -> CurveSection:
    models = list(model_details(archive.store, list(archive.fits), cell))
    return CurveSection(
        archive.name(cell),
        reason,
        [curve_plots.fit_picture(models), curve_plots.starts_picture(models)],
        [parameter_table(model) for model in models],
        list(curve_plots.option_pictures(models)),
        [price_table(model) for model in models if model.swaptions is not None],
    )


def _content(store: Store) -> dict[str, Any]:
    archive, study = Archive(store), tomllib.loads(store.attrs["study"])
    many, statuses = archive.curves > FEW_CURVES, status_table(store)
    pictures = [archive_plots.history_picture(archive)] if many and archive.dates.size > 1 else []
    hashes = list(json.loads(store.attrs["inputs"]).items())
    return {
        "title": study["title"] or store.path.resolve().name,
        "span": " to ".join(dict.fromkeys(map(day, archive.dates[[0, -1]]))),
        "archive": archive,
        "study": study,
        "study_text": store.attrs["study"],
        "unfinished": any(row[2] != "0" for row in statuses.rows),
        "conclusions": archive.conclusions() + check_sentences(store),
        "pictures": pictures + ([archive_plots.distribution_picture(archive)] if many else []),
        "worst": archive.worst_fits() if many else None,
        "sections": [_curve_section(archive, cell, reason) for cell, reason in archive.featured.items()],
        "statuses": statuses,
        "notes": remarks(store, "notes"),
        "warnings": remarks(store, "warnings"),
        "set_aside": set_aside_table(store.read(SET_ASIDE)),
        "inputs": Table(
            f"Input files: {len(hashes):,}", ["file", "SHA-256"], list(map(list, hashes[:_FILES_SHOWN])), "<<"
        ),
        "versions": store.attrs["versions"],
    }


def write_report(store: Store, path: Path) -> Path:
    if QUOTES not in store.groups:
        raise StoreError(f"{store.path}: nothing is stored yet; run the study again")
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    with replacing(path) as scratch, mpl.rc_context(STYLE):
        scratch.write_text(templates.get_template("page.html").render(_content(store)), encoding="utf-8")
    return path
