"""Models fitted to the history of a curve, by the code that a study runs on Dask."""

from __future__ import annotations

import datetime
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hazardgrid._functions.datasets import check_market, complete_quotes, in_order_of_date, storable_quotes, whole_block
from hazardgrid._functions.doubts import doubting
from hazardgrid.models.common import Ints, ModelError, choice, number
from hazardgrid.models.history.likelihood.fit import FEWEST_CURVES
from hazardgrid.models.market.days import to_date, to_days
from hazardgrid.models.market.hazards import INTERPOLATIONS
from hazardgrid.models.market.market import Market
from hazardgrid.models.registry import ModelOrName
from hazardgrid.models.units import warn
from hazardgrid.pipeline.stages.history.fits import FIT, PATH, blank_history, filtered_path, fit_results
from hazardgrid.pipeline.stages.history.panels import HistoryStatus, Panels
from hazardgrid.pipeline.study.file import validate
from hazardgrid.pipeline.study.tables.history import History
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import values_of

_REASONS = {
    HistoryStatus.TOO_FEW_CURVES: f"a fit needs {FEWEST_CURVES} different curves, with a tenor up to longest_tenor",
    HistoryStatus.TOO_FEW_TENORS: "cir and jcir need one tenor, the OU models two, and cir2 three",
    HistoryStatus.NOT_FINITE: "no start gave a finite likelihood; check the units of the quotes",
    HistoryStatus.WRONG_VOL: "the spread moved {:.2g} times as much as the fit expects, so take no vol from it",
}


def _with_stale_flags(quotes: xr.Dataset | xr.DataArray, market: Market) -> xr.Dataset:
    complete = complete_quotes(quotes, market)
    flagged = isinstance(quotes, xr.Dataset) and "stale" in quotes and quotes["stale"].dtype == bool
    return complete if flagged else storable_quotes(complete.drop_vars("stale"))


def _calibrated(
    model: str, panels: Panels, quotes: xr.Dataset, days: Ints | None, window_days: float, terms: History, seed: int
) -> xr.Dataset:
    """With no `days`, one fit on the last date, and its path through all dates."""
    axes: dict[str, Any] = {name: quotes[name].variable for name in ("date", "entity", "tenor")}
    fit_days = panels.days[-1:] if days is None else days
    fit_axes = axes | {"date": schema.axis("date", fit_days.astype("datetime64[D]").astype("datetime64[ns]"))}
    fits, paths = blank_history(FIT, model, fit_axes), blank_history(PATH, model, axes if days is None else fit_axes)
    fit_values, path_values = values_of(fits), values_of(paths)
    for cell in np.ndindex(fit_days.size, quotes.sizes["entity"]):
        (place, column), day = cell, int(fit_days[cell[0]])
        rows = np.flatnonzero((panels.days >= day - window_days) & (panels.days <= day))
        if days is not None and day >= panels.default_days[column]:
            fit_values["status"][cell] = HistoryStatus.DEFAULTED
            continue
        window = panels.select(column, day - window_days, day, terms.step_days)
        for name, value in fit_results(model, window, panels.tenors.size, terms.starts, seed).items():
            fit_values[name][cell] = value
        if np.isfinite(fit_values["log_likelihood"][cell]):
            path = filtered_path(model, fit_values, (place, column), panels, column, day - window_days, rows)
            for name, values in path.items():
                path_values[name][rows if days is None else place, column] = values if days is None else values[-1]
    return (fits.isel(date=0, drop=True) if days is None else fits).assign(paths.data_vars).assign_attrs(model=model)


def _cautions(fits: xr.Dataset) -> Iterator[str]:
    """Of one model's fits: the quotes that were left out, and each status of failure with the first fit that has it."""
    if (wild := fits["wild_quotes"]).any():
        name = wild.isel(wild.argmax(...))["entity"].item()
        yield f"quotes far from those before and after them are not fitted, most of them of {name}: see wild_quotes"
    for status, reason in _REASONS.items():
        if (cells := np.argwhere(fits["status"].values == status)).size:
            first = fits.isel(dict(zip(fits["status"].dims, cells[0], strict=True)))
            ratio, others = first["diagnostics"].sel(diagnostic="move_ratio").item(), len(cells) - 1
            place = f"{fits.attrs['model']} on {first['entity'].item()}" + f" (and {others:,} more fits)" * (others > 0)
            yield f"{place} has the status {status.name.lower()}: {reason.format(ratio)}"


def _side_by_side(fits: Sequence[xr.Dataset]) -> xr.Dataset:
    models = xr.Variable("model", [each.attrs["model"] for each in fits])
    names = list(dict.fromkeys(name for each in fits for name in each["parameter"].values))
    aligned = [each.reindex(parameter=names, fill_value={"at_limit": False}).drop_attrs(deep=False) for each in fits]
    both = xr.concat(aligned, models, join="outer")
    sound = both["status"] == HistoryStatus.OK
    for name in ("aic", "bic"):
        best = both[name].where(sound, np.inf).idxmin("model").where(sound.any("model"), "")
        both[f"{name}_model"] = best.drop_attrs(deep=False)
    return both


@doubting
def calibrate_history(
    quotes: xr.Dataset | xr.DataArray | pd.DataFrame,
    model: ModelOrName | Sequence[ModelOrName],
    market: Market,
    *,
    dates: Any = None,
    window_days: int | None = None,
    step_days: int = 1,
    longest_tenor: float = 10.0,
    starts: int = 4,
    seed: int = 0,
    defaults: Mapping[str, datetime.date | str] | None = None,
    interpolation: str = "constant",
) -> xr.Dataset:
    """Fit an intensity to each name's whole panel of curves, by maximum likelihood.

    The shapes of the curves give the risk-neutral drift, and their moves the volatility and the real-world drift.
    Every quote has a lasting error. The risk-neutral speed may be negative, and Feller's condition is not imposed.

    Parameters
    ----------
    quotes : Dataset, DataArray or DataFrame
        As `read_quotes` gives or takes them, or spreads in bp over `date` and `tenor`, and over `entity` if there are
        several. Gaps, stale and wild quotes are skipped, and each date is priced on its own standard contracts.
    model : {"cir", "jcir", "gamma-ou", "ig-ou", "cir2"}, or a list of them
        `"cir2"` is the sum of two CIR factors. A list adds the dimension `model`, and compares them.
    market : Market
        Its date is not used.
    dates : date or list of dates, optional
        Fit as of each of these, to the quotes up to it alone. Every variable then has these dates.
    window_days : int, optional
        Use only the quotes of so many calendar days before the date of a fit. By default all count.
    step_days : int
        Fit to the last curve of every so many days, such as 7 for weekly curves. The path keeps every date.
    longest_tenor : float
        In years. Longer quotes are left out, since their shape would pull the vol away from that of the moves.
    starts : int
        Of the optimiser.
    seed : int
        Of the starts.
    defaults : dict, optional
        Default dates by entity. Quotes from that date on are not used.
    interpolation : {"constant", "linear"}
        Of the hazard curves that turn upfronts into par spreads.

    Returns
    -------
    xarray.Dataset
        By entity: `parameters` and `stderr` (parameter), as decimals and per year; `at_limit` (parameter), true where
        one is held or on a bound and so has no standard error; `quote_error` and `quote_error_se` (tenor), as shares
        of the spread; `log_likelihood`, `aic`, `bic`; `rmse_bp`; `diagnostics` (diagnostic) of the residuals;
        `best_share` of the starts, `converged`, `curves_used`, `wild_quotes` that were left out, `step_days` and
        `status`. That is 1 for a sound fit, and its attribute `flag_meanings` names the other codes. A `wrong_vol` fit
        has numbers, but expects moves of over twice, or under half, the size that came.
        By date and entity: the filtered `intensity` per year and its `factors`; `model_spread_bp` (tenor); the
        `residual` of the tenor nearest to 5 years, as a normal score; and the curve's `log_density`. Without `dates`
        the path uses parameters that were fitted to later quotes too.
        With several models, `aic_model` and `bic_model` name the best of the sound fits.

    Examples
    --------
    >>> import numpy as np, pandas as pd, xarray as xr
    >>> import hazardgrid as hg
    >>> weeks = pd.date_range("2022-01-05", periods=100, freq="7D")
    >>> path = hg.CIR(0.02, 0.3, 0.02, 0.08).sample(np.arange(100) * 7 / 365, paths=1)[0]
    >>> quotes = xr.DataArray(6000 * path[:, None], {"date": weeks, "tenor": [5.0]})
    >>> fit = hg.calibrate_history(quotes, "cir", hg.Market(rate=0.02), starts=1)
    >>> round(fit["parameters"].sel(parameter="sigma").item(), 2)
    0.08
    """
    check_market(market)
    several = isinstance(model, list | tuple)
    given = dict[str, Any](models=model if several else [model], step_days=step_days, starts=starts, least_days=1)
    given["longest_tenor"] = number("longest_tenor", longest_tenor)
    given["defaults"] = {name: to_date(to_days("defaults", date)) for name, date in (defaults or {}).items()}
    terms = validate(History, given | ({} if window_days is None else {"window_days": window_days}))
    block = whole_block(_with_stale_flags(in_order_of_date(quotes), market), market)
    for entity in terms.defaults:
        choice("entity", entity, map(str, block.quotes["entity"].values))
    days = None if dates is None else np.atleast_1d(to_days("dates", dates))
    if days is not None and (days.ndim > 1 or not days.size):
        raise ModelError("dates must be one date or a non-empty list")
    panels = Panels(block, choice("interpolation", interpolation, INTERPOLATIONS), terms)
    fits = [_calibrated(each, panels, block.quotes, days, window_days or np.inf, terms, seed) for each in terms.models]
    result = _side_by_side(fits) if several else fits[0]
    sentences = warn(each for fit in fits for each in _cautions(fit))
    return result.assign_attrs({"warnings": "\n".join(sentences)} if sentences else {})
