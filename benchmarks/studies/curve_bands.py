"""What real curves leave open, as Markdown: `python -m benchmarks.studies.curve_bands bands|cures`.

Both tables are of the 1y x 5y payer at the money, at a flat rate. Their figures are medians over the curves.
"""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import xarray as xr

import hazardgrid as hg
from benchmarks.studies.histories import RATE, Archive
from hazardgrid._report.data.summary import POOR_FIT
from hazardgrid.models.registry import DEFAULT_MODELS
from hazardgrid.storage.store.schema import OK

# Of each archive, one date in so many is kept.
BAND_SAMPLES = {"Danske Bank": 5, "United States": 5, "US corporates, monthly": 11}
CURE_SAMPLES = {"Danske Bank": 10, "United States": 10}
CURE_MODELS = ("cir", "gamma-ou")
# A quarter holds too few of these dates for a realised vol. The refits to noise are in no table.
CURE_STUDY = {"calibration": {"realised_days": 365}, "stability": {"draws": 2}, "bands": {"enabled": False}}


def _run(archive: str, step: int, **tables: Any) -> xr.DataTree:
    study = {"quotes": Archive.read(archive).thinned(step).quotes, "market": {"rate": RATE}}
    study |= {"swaptions": {"expiries": [1], "moneyness": [1]}, "marks": {"enabled": False}}
    with tempfile.TemporaryDirectory() as folder:
        return hg.run(study | tables | {"cluster": {"workers": 1}}, Path(folder) / "study.zarr").load()


def bands() -> Iterator[str]:
    yield "| archive | curves fitted | RMSE, bp | band, bp | band in vol | deterministic | poor fits |"
    yield "|---" * 7 + "|"
    for archive, step in BAND_SAMPLES.items():
        tree = _run(archive, step)
        fits = xr.concat([tree[f"fits/{model}"].dataset.drop_dims("parameter") for model in DEFAULT_MODELS], "model")
        best = fits[["rmse_bp", "arpe", "deterministic"]].isel(solution=0).where(fits["status"] == OK)
        least, band = best.min("model"), tree["bands_across_models"].dataset.median()
        curves = least["rmse_bp"].count().item()
        yield (
            f"| {archive} | {curves:,} | {least['rmse_bp'].median():.1f} "
            f"| {band['low_bp']:.0f} to {band['high_bp']:.0f} | {band['low_vol']:.0%} to {band['high_vol']:.0%} "
            f"| {', '.join(f'{share:.0%}' for share in best['deterministic'].mean(['date', 'entity']).values)} "
            f"| {(least['arpe'] > POOR_FIT).sum() / curves:.0%} |"
        )


def cures() -> Iterator[str]:
    """The RMSE and the band's width in bp, on the curves that every cure could fit."""
    yield "| archive | model | curves | none | `hold` | `previous` | `anchor` |"
    yield "|---" * 7 + "|"
    for archive, step in CURE_SAMPLES.items():
        tree = _run(archive, step, models=CURE_MODELS, **CURE_STUDY)
        for model in CURE_MODELS:
            study = tree[f"stability/{model}"].dataset.isel(entity=0, moneyness=0)
            study = study.sel(date=study["rmse_bp"].notnull().all("cure"))
            errors, widths = (
                each.median("date").values for each in (study["rmse_bp"], study["high_bp"] - study["low_bp"])
            )
            cells = " | ".join(map("{:.1f}, {:.0f}".format, errors, widths))
            yield f"| {archive} | `{model}` | {study.sizes['date']:,} | {cells} |"


TABLES = {"bands": bands, "cures": cures}

if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in TABLES:
        sys.exit(__doc__)
    for line in TABLES[sys.argv[1]]():
        print(line, flush=True)
