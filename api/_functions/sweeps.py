"""Prices and distributions over a grid of parameter values."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from hazardgrid._functions.datasets import check_market
from hazardgrid._functions.doubts import doubting
from hazardgrid.models.common import ModelError
from hazardgrid.models.contracts.distribution import BondDistribution
from hazardgrid.models.engines.model import Model
from hazardgrid.models.market.market import Market
from hazardgrid.models.valuation import Subject
from hazardgrid.pipeline.study.sweep_grid import Sweep
from hazardgrid.storage.store.schema import values_of


def _swept(
    model: Model,
    market: Market,
    subject: Subject,
    grid: Mapping[str, Any],
    method: str,
    settings: Mapping[str, Any],
    *,
    fair_coupon: bool = False,
) -> xr.Dataset:
    check_market(market)
    given = {key: value for key, value in settings.items() if value is not None}
    plan = Sweep.checked(model, subject, grid, method, given, fair_coupon=fair_coupon)
    plan.refuse_ignored(given)
    table = plan.blank({}, {})
    out = values_of(table)
    for index in np.ndindex(plan.shape):
        plan.record(out, index, plan.result(model, market, index))
    if (out["failure"] != "").all():
        raise ModelError(out["failure"].flat[0])
    return table


@doubting
def sweep(
    model: Model,
    market: Market,
    contract: Subject,
    grid: Mapping[str, Any],
    method: str = "auto",
    *,
    fair_coupon: bool = False,
    steps: int | None = None,
    tree: str | None = None,
    coupling: str | None = None,
    degrees: float | None = None,
    scheme: str | None = None,
    paths: int | None = None,
    target_error_bp: float | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """A `contract`, or a `BondDistribution`, at every point of a `grid`, with an axis for each of the grid's names.

    A name is a parameter of the model, a term of the contract, or `recovery` (docs/reference/sweeps.md).
    All points use one
    engine and the same random numbers. A point that is not valid is refused before any work. One that the engine
    cannot price is NaN, and `failure` says why; if none can be priced, that is an error.
    The variables are those of `price`, with `implied_vol` for a European swaption, or those of `bond_distribution`.
    `fair_coupon` solves for the coupon of a loan or a CDS. The other keywords are those of `price`.
    """
    if not (isinstance(grid, Mapping) and grid):
        raise ModelError(f"grid must map names to values, as {{'sigma': [0.1, 0.2]}} does, not {grid!r}")
    trees = {"steps": steps, "tree": tree, "coupling": coupling, "degrees": degrees}
    simulations = {"scheme": scheme, "paths": paths, "target_error_bp": target_error_bp, "seed": seed}
    return _swept(model, market, contract, grid, method, trees | simulations, fair_coupon=fair_coupon)


@doubting
def bond_distribution(
    model: Model,
    market: Market,
    horizon: float,
    maturity: float,
    *,
    loss_quota: float | None = None,
    steps: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """Risk-neutral distributions in `horizon` years under `HJM` or `RegimeHullWhite`, for bonds due at `maturity`.

    By `quantity`: `mean`, `deviation`, `skewness` and `kurtosis`, each with a standard error that ends in `_se`; a
    histogram, as `density` at `bin_centre`; and `quantiles` at each normal `score`, for a QQ plot.
    Each default cuts the defaultable bond's value by `loss_quota`; by default 1 less the market's recovery.
    """
    subject, settings = BondDistribution(horizon, maturity, loss_quota), {"steps": steps, "paths": paths, "seed": seed}
    return _swept(model, market, subject, {}, "auto", settings).drop_vars("failure").drop_attrs(deep=False)
