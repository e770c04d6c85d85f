"""Regime models of one series, or of several."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hazardgrid.models.common import ModelError
from hazardgrid.models.history.regimes.observations import from_changes
from hazardgrid.pipeline.stages.history.regimes import LAYOUT, blank_regimes, choose_states, record_regimes
from hazardgrid.pipeline.study.file import validate
from hazardgrid.pipeline.study.tables.regimes import Regimes
from hazardgrid.storage.store.schema import values_of


def _as_table(changes: ArrayLike | xr.DataArray) -> tuple[np.ndarray, dict[str, Any]]:
    """Values by (date, entity) in order of time, and those two axes."""
    try:
        array = changes if isinstance(changes, xr.DataArray) else xr.DataArray(changes)
        array = array.astype(np.float64)
    except (TypeError, ValueError):
        raise ModelError("changes must be numbers") from None
    array = array.squeeze([dim for dim in array.dims if array.sizes[dim] == 1 and dim != "entity" and array.ndim > 1])
    times = [dim for dim in array.dims if dim != "entity"]
    if len(times) != 1 or np.isinf(array.values).any():
        raise ModelError("changes must be one series of finite numbers or NaN, or a DataArray over time and entity")
    if "entity" not in array.dims:
        array = array.expand_dims("entity" if "entity" in array.coords else {"entity": ["series"]})
    array = array.sortby(times[0]).transpose(times[0], "entity")
    return array.values, {"date": array[times[0]].values, "entity": array["entity"].values}


def fit_regimes(
    changes: ArrayLike | xr.DataArray,
    states: int | Sequence[int] = 2,
    *,
    starts: int = 16,
    seed: int = 0,
    iterations: int = 3000,
    steps_per_year: float = 252.0,
    adf_lags: int = 0,
) -> xr.Dataset:
    """Gaussian regimes that follow a hidden Markov chain, fitted to a series of changes by Hamilton's EM.

    Parameters
    ----------
    changes : array or DataArray
        One series, or several over time and `entity`, in any unit. NaN marks a step that was not observed.
    states : int or list of int
        The number of regimes. A list compares those numbers.
    starts : int
        How many starts the fit has.
    seed : int
        Of the starts.
    iterations : int
        The most that a start may take.
    steps_per_year : float
        It turns the transition matrix into a yearly generator.
    adf_lags : int
        The lags of the augmented Dickey-Fuller test.

    Returns
    -------
    Dataset
        By entity, laid out as `regimes/<states>` in a store. States come in rising order of variance.

        - By state: `mean` and `std` in the unit of `changes`, `mean_se`, `std_se`, `duration` in steps, `stationary`.
        - By (state, next_state): `transition` for one step, and `generator` per year.
        - By (date, state): the probabilities `filtered`, from the changes so far, and `smoothed`, from all. By date:
          `path`, the likeliest states.
        - `log_likelihood`, `aic`, `bic`, `ks_pvalue`, `converged`, and `status`, which is 1 where there is a fit.

        For a list of `states` it is laid out as `regime_choice`: `aic` and `bic` for each number, and the choice by
        each in `aic_states` and `bic_states`.

    Examples
    --------
    >>> import hazardgrid as hg, numpy as np
    >>> simulated = np.random.default_rng(0).normal(0, np.repeat([1, 5, 1], 200))
    >>> hg.fit_regimes(simulated, states=2, starts=2)["std"].values.round(1).tolist()
    [[1.0, 5.1]]
    """
    counts = np.atleast_1d(states).tolist()
    settings = validate(
        Regimes, {"states": counts, "starts": starts, "seed": seed, "iterations": iterations, "adf_lags": adf_lags}
    )
    if not steps_per_year > 0:
        raise ModelError(f"steps_per_year must be positive, not {steps_per_year!r}")
    (values, axes), fits = _as_table(changes), {}
    for count in settings.states:
        fits[count] = blank_regimes(LAYOUT, count, axes, "as the changes")
        for column, series in enumerate(values.T):
            data = from_changes(np.ascontiguousarray(series), steps_per_year=float(steps_per_year))
            record_regimes(values_of(fits[count]), column, np.arange(series.size), data, np.empty(0), settings)
    return choose_states(fits, fits[count]["entity"].variable) if np.ndim(states) else fits[count]
