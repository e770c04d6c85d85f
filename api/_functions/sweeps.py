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
    """A contract or a distribution at every point of a grid, with one engine and the same random numbers.

    A point that is not valid is refused before any work. One that the engine cannot price is NaN; if none can be
    priced, that is an error.

    Parameters
    ----------
    model, market
        As in `price`.
    contract : contract or BondDistribution
        One that `price` takes, or the distribution of `bond_distribution`.
    grid : dict
        From names to lists of values. A name is a parameter of the model, a term of the contract, or `recovery`
        (docs/reference/sweeps.md).
    method : str
        As in `price`. "auto" is the first engine that serves every point.
    fair_coupon : bool
        Solve for the coupon at which a loan or a CDS is worth 0.
    steps, tree, coupling, degrees, scheme, paths, target_error_bp, seed
        As in `price`.

    Returns
    -------
    Dataset
        With an axis for each name of the grid.

        - `price_bp`, `stderr_bp`, `coupon_bp` and `paths`, as in `price`; or the variables of `bond_distribution`.
        - For a European swaption: `implied_vol`, `implied_vol_se`, `vol_status` and `forward_bp`.
        - With `fair_coupon`: `coupon_stderr_bp` in place of `stderr_bp`.
        - Under a shifted model: `lowest_intensity`, per year, up to the end of the contract.
        - `failure`: why a point is NaN.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market = hg.Market(date="2024-03-20", rate=0.04, recovery=0.4)
    >>> swept = hg.sweep(hg.CIR(0.02, 0.4, 0.02, 0.1), market, hg.Swaption(1, 5), {"sigma": [0.05, 0.1, 0.2]})
    >>> swept["implied_vol"].values.round(3).tolist()
    [0.128, 0.252, 0.471]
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
    """The risk-neutral distributions of rates, bond prices and returns at a horizon, by simulation.

    Parameters
    ----------
    model : HJM or RegimeHullWhite
        A model of forward rates.
    market : Market
        The rates, the recovery, the convention and the trade date.
    horizon, maturity : float
        In years from today: when the distributions are taken, and when the bonds pay 1.
    loss_quota : float, optional
        The share of the defaultable bond's value that each default takes; by default 1 less the market's recovery.
    steps, paths, seed : int, optional
        As in `price`.

    Returns
    -------
    Dataset
        By quantity, all as decimals: the short "rate", "spread" and "defaultable_rate"; the default-free "bond"; the
        "pseudo_bond", which has not defaulted; the "defaultable_bond"; and its daily log "bond_return".

        - `mean`, `deviation`, `skewness` and `kurtosis`, each with a standard error whose name ends in `_se`.
        - `density` at `bin_centre` (also by bin): a histogram.
        - `quantiles` (also by normal score): for a QQ plot.
        - `paths`.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market, curve = hg.Market(date="2024-03-20", rate=0.04), hg.HazardCurve([5], [0.02])
    >>> model = hg.HJM(hg.HJMFactor(sigma=0.005, kappa=0.1, rate_sigma=0.006), curve, power=0, rate_power=0)
    >>> outcomes = hg.bond_distribution(model, market, horizon=1, maturity=3, paths=4096)
    >>> round(outcomes["mean"].sel(quantity="bond").item(), 2)
    0.92
    """
    subject, settings = BondDistribution(horizon, maturity, loss_quota), {"steps": steps, "paths": paths, "seed": seed}
    return _swept(model, market, subject, {}, "auto", settings).drop_vars("failure").drop_attrs(deep=False)
