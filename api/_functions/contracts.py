"""Prices of contracts under any model, and the coupons at which they are worth 0."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from hazardgrid._functions.datasets import check_market
from hazardgrid._functions.doubts import doubting
from hazardgrid.models.common import ModelError, number
from hazardgrid.models.contracts.distribution import BondDistribution
from hazardgrid.models.contracts.postponed import PostponedCDS
from hazardgrid.models.contracts.terms import CDS, Loan
from hazardgrid.models.engines.model import Model
from hazardgrid.models.market.market import Market
from hazardgrid.models.valuation import Contract, check_model, refuse_ignored, request
from hazardgrid.storage.store import schema
from hazardgrid.storage.store.schema import values_of

Contracts: TypeAlias = Contract | Sequence[Contract] | Mapping[str, Contract]

_LAYOUT: schema.Layout = {
    **dict.fromkeys(("price_bp", "stderr_bp", "coupon_bp"), (("correlation", "contract"), float)),
    "paths": (("correlation", "contract"), np.int64),
    "method": (("contract",), object),
}


def _models(model: Model, correlations: ArrayLike | None) -> list[Model]:
    check_model(model)
    if correlations is None:
        return [model]
    if not np.size(correlations):
        raise ModelError("correlations must be a number or a non-empty list of numbers")
    return [model.at_correlation(number("correlations", each)) for each in np.ravel(correlations)]


def _values(
    model: Model,
    market: Market,
    contracts: Contracts,
    method: str,
    correlations: ArrayLike | None,
    settings: Mapping[str, Any],
    *,
    fair: tuple[type, ...] = (),
) -> xr.Dataset:
    models, given = _models(model, correlations), {key: value for key, value in settings.items() if value is not None}
    check_market(market)
    many = isinstance(contracts, Mapping | list | tuple)
    listed = contracts if isinstance(contracts, list | tuple) else [contracts]
    named: Mapping[Any, Any] = contracts if isinstance(contracts, Mapping) else dict(enumerate(listed))
    if not named:
        raise ModelError("give at least one contract")
    requests = []
    for name, contract in named.items():
        try:
            if isinstance(contract, BondDistribution):
                raise ModelError("a BondDistribution has no price; use bond_distribution or sweep")
            if fair and not isinstance(contract, fair):
                rule = "a loan has a fair coupon" if Loan in fair else "a CDS has a fair spread"
                raise ModelError(f"only {rule}, not a {type(contract).__name__}")
            requests.append(request(models[0], contract, method, given, fair_coupon=bool(fair)))
        except ModelError as error:
            raise ModelError(f"contract {name!r}: " * many + str(error)) from None
    refuse_ignored(given, requests)

    axes = {"correlation": [getattr(each, "correlation", 0.0) for each in models]}
    table = schema.blank(_LAYOUT, axes | {"contract": schema.contract_axis(list(named))})
    out = values_of(table)
    for column, each in enumerate(requests):
        out["method"][column] = each.method.name
        for row, own in enumerate(models):
            for name, value in each.value(own, market)._asdict().items():
                out[name][row, column] = value
    single = {"correlation": correlations is None, "contract": not many}
    return table.isel({dim: 0 for dim, dropped in single.items() if dropped}, drop=True)


@doubting
def price(
    model: Model,
    market: Market,
    contracts: Contracts,
    method: str = "auto",
    *,
    correlations: ArrayLike | None = None,
    steps: int | None = None,
    tree: str | None = None,
    coupling: str | None = None,
    degrees: float | None = None,
    scheme: str | None = None,
    paths: int | None = None,
    target_error_bp: float | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """`price_bp`, its numerical error `stderr_bp`, and the `coupon_bp` or strike that was priced.

    `model` is `SSRD`, `HJM`, `RegimeHullWhite`, or an intensity under deterministic rates, such as `Shifted`.
    A list or a dict of `contracts` gives a `contract` axis. `correlations`, in place of the model's own, give a
    `correlation` axis, and all of them use the same random numbers.
    `method` is "exact", "pde", "tree", "mc", "mapping" or "fourier", as model and contract allow; the variable
    `method` says what "auto" chose. Trees take `steps`, `tree`, `coupling` and `degrees`, and Monte Carlo `steps`,
    `scheme`, `paths`, `target_error_bp` and `seed` (docs/reference/study.md).
    A setting that no contract's engine uses is refused.
    """
    trees = {"steps": steps, "tree": tree, "coupling": coupling, "degrees": degrees}
    simulations = {"scheme": scheme, "paths": paths, "target_error_bp": target_error_bp, "seed": seed}
    return _values(model, market, contracts, method, correlations, trees | simulations)


@doubting
def fair_coupon(
    model: Model,
    market: Market,
    loans: Loan | Sequence[Loan] | Mapping[str, Loan],
    method: str = "auto",
    *,
    correlations: ArrayLike | None = None,
    steps: int | None = None,
    tree: str | None = None,
    coupling: str | None = None,
    degrees: float | None = None,
) -> xr.Dataset:
    """The `coupon_bp` at which a loan with its options is worth 0, and that coupon's numerical error `stderr_bp`.

    `price_bp` is the value that is left at it. The arguments and the axes are those of `price`.
    """
    settings = {"steps": steps, "tree": tree, "coupling": coupling, "degrees": degrees}
    found = _values(model, market, loans, method, correlations, settings, fair=(Loan,)).drop_vars("paths")
    found["stderr_bp"].attrs = schema.attributes("coupon_stderr_bp")
    return found


@doubting
def fair_spread(
    model: Model,
    market: Market,
    contracts: CDS | PostponedCDS | Sequence[CDS | PostponedCDS] | Mapping[str, CDS | PostponedCDS],
    method: str = "auto",
    *,
    correlations: ArrayLike | None = None,
    steps: int | None = None,
    tree: str | None = None,
    coupling: str | None = None,
    degrees: float | None = None,
    scheme: str | None = None,
    paths: int | None = None,
    seed: int | None = None,
) -> xr.Dataset:
    """The `coupon_bp` at which a `CDS` or a `PostponedCDS` is worth 0, and its numerical error `stderr_bp`.

    With random rates it differs from the par spread of today's curves. The arguments and axes are those of `price`.
    """
    settings = {"steps": steps, "tree": tree, "coupling": coupling, "degrees": degrees}
    simulations = {"scheme": scheme, "paths": paths, "seed": seed}
    found = _values(model, market, contracts, method, correlations, settings | simulations, fair=(CDS, PostponedCDS))
    found["stderr_bp"].attrs = schema.attributes("coupon_stderr_bp")
    return found
