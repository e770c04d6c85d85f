"""Models fitted to real option quotes, as Markdown: `python -m benchmarks.studies.option_models SURFACE [MODEL ...]`.

SURFACE is `itraxx`, `cdx`, or `cdx-later`, which fits the first expiries and prices the others. A shifted model is
fitted four times: with both of its constraints, without either one, and with neither.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

import hazardgrid as hg
from benchmarks.harness import MARKET_DATA, ROOT
from hazardgrid.models.engines.family import OPTIONS
from hazardgrid.models.registry import names, option_family

FITTED_EXPIRIES = 7
CONSTRAINTS: dict[str, dict[str, bool]] = {
    "by default": {},
    "shift free": {"positive_shift": False},
    "Feller off": {"feller": False},
    "neither": {"positive_shift": False, "feller": False},
}


def itraxx_inputs() -> dict[str, Any]:
    """The arguments of `calibrate` for the quotes of `hazardgrid example cheyette`."""
    folder, terms = ROOT / "api/_examples/cheyette", {"contract": "index", "kind": "payer", "tenor": 5}
    coupons = {"Main": 120, "Xover": 560}
    return {
        "quotes": hg.read_quotes(folder / "quotes.csv"),
        "options": hg.read_option_quotes(folder / "options.csv", date="2008-10-17", coupon_bp=coupons, **terms),
        "market": hg.Market(rate=hg.read_rates(folder / "rates.csv"), recovery=0.4),
        "errors": "bid-ask",
    }


def cdx_inputs() -> dict[str, Any]:
    file = MARKET_DATA / "cdx-options/ig/market.txt"
    return {
        "quotes": hg.read_quotes(file, quote_type="conventional", coupon_bp=100),
        "options": hg.read_option_quotes(file, coupon_bp=100, struck_on="spread"),
        "market": hg.Market(rate=hg.read_rates(file, kind="swap"), date="2021-04-22"),
    }


def _best(model: str, inputs: dict[str, Any], **settings: Any) -> xr.Dataset:
    return hg.calibrate(model=model, solutions=1, **inputs, **settings).isel(date=0, solution=0)


def itraxx(model: str, **settings: Any) -> str:
    """For Main and Crossover: the RMSE in bp, and how many prices lie inside bid and ask."""
    fit = _best(model, itraxx_inputs(), **settings)
    return ", ".join(map("{:.2f} ({})".format, fit["rmse_bp"].values, fit["inside_count"].values))


def cdx(model: str, **settings: Any) -> str:
    """The RMSE in bp and in vol; for the default constraints also the band of the 1y payer at the money."""
    inputs = cdx_inputs()
    fit = _best(model, inputs, **settings)
    errors = f"{fit['rmse_bp'].item():.2f}, {fit['rmse_vol'].item():.1%}"
    if settings:
        return errors
    band = hg.price_bands(model=model, expiries=[1], moneyness=[1], **inputs)
    return f"{errors}, {band['low_vol'].item():.0%} to {band['high_vol'].item():.0%}"


def cdx_later(model: str, **settings: Any) -> str:
    """The RMSE in bp on the first expiries, and on those of the later quotes that a fit to all would use."""
    inputs = cdx_inputs()
    early = inputs | {"options": inputs["options"].isel(expiry=slice(FITTED_EXPIRIES))}
    fit = _best(model, early, **settings).isel(entity=0)
    held = dict(zip(fit["parameter"].values, fit["parameters"].values.tolist(), strict=True))
    # With every parameter held, a calibration only prices.
    priced = _best(model, inputs, starts=1, bounds=held, **CONSTRAINTS["neither"])
    errors = (priced["model_price_bp"] - priced["market_price_bp"]).where(priced["used"])
    later = np.sqrt((errors.isel(expiry=slice(FITTED_EXPIRIES, None)) ** 2).mean())
    return f"{fit['rmse_bp'].item():.2f}, {later.item():.2f}"


SURFACES = {"itraxx": itraxx, "cdx": cdx, "cdx-later": cdx_later}


def table(surface: str, models: Sequence[str]) -> Iterator[str]:
    yield f"| model | {' | '.join(CONSTRAINTS)} |\n|{'---|' * (1 + len(CONSTRAINTS))}"
    for model in models:
        variants = list(CONSTRAINTS.values()) if option_family(model).has_shift else [{}]
        cells = [SURFACES[surface](model, **settings) for settings in variants]
        yield f"| `{model}` | {' | '.join(cells)} |{' |' * (len(CONSTRAINTS) - len(cells))}"


if __name__ == "__main__":
    if not sys.argv[1:] or sys.argv[1] not in SURFACES:
        sys.exit(__doc__)
    for line in table(sys.argv[1], sys.argv[2:] or names(OPTIONS)):
        print(line, flush=True)
