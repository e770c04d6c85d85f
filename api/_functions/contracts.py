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
        for row, correlated in enumerate(models):
            for name, value in each.value(correlated, market)._asdict().items():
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
    """The price of any contract under any model that has an engine for it.

    A setting that no contract's engine uses is refused. docs/reference/models.md lists the engines.

    Parameters
    ----------
    model : Model
        Such as `Shifted`, `TimeChanged`, `SSRD` or `HJM`.
    market : Market
        The rates, the recovery, the convention and the trade date.
    contracts : contract, or a list or a dict of them
        `CDS`, `Swaption`, `Loan`, `BondOption`, `PostponedCDS`, `DefaultTerm` or `CancellableSwap`.
    method : {"auto", "exact", "pde", "tree", "mc", "mapping", "fourier"}
        The engine. "auto" is the model's default for each contract.
    correlations : list of float, optional
        Between the short rate and the intensity of an `SSRD`, in place of its own. All use the same random numbers.
    steps : int, optional
        The time steps of a tree or a simulation, over the life of the contract.
    tree : {"moment-matched", "brigo-mercurio", "nawalkha-beliaeva"}, optional
        How a tree branches.
    coupling : {"hull-white", "gaussian-copula", "t-copula"}, optional
        How a tree joins the short rate to the intensity.
    degrees : float, optional
        The degrees of freedom of the t copula.
    scheme : {"auto", "euler", "milstein", "implicit", "quadratic-exponential"}, optional
        The time step of a simulation with a short rate.
    paths : int, optional
        The paths of a simulation; with `target_error_bp`, the most to spend.
    target_error_bp : float, optional
        The standard error that a simulation is to reach.
    seed : int, optional
        Of the random numbers.

    Returns
    -------
    Dataset
        With a `contract` axis for a list or a dict, and a `correlation` axis if `correlations` are given.

        - `price_bp`: in bp of the notional.
        - `stderr_bp`: a simulation's standard error, or the error estimate of a tree or a grid; 0 if exact.
        - `coupon_bp`: the coupon, spread or strike that was priced.
        - `method`, `paths`: the engine, and the paths that it simulated.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market, curve = hg.Market(date="2024-03-20", rate=0.04), hg.HazardCurve([5], [0.02])
    >>> model = hg.TimeChanged(hg.CIR(0.02, 0.3, 0.02, 0.15), curve)
    >>> contracts = {"european": hg.Swaption(1, 5, 120), "bermudan": hg.Swaption([1, 2, 3], 5, 120)}
    >>> hg.price(model, market, contracts)["price_bp"].values.round(1).tolist()
    [88.2, 130.8]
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
    """The coupon at which a loan with its options is worth 0.

    Parameters
    ----------
    model, market
        As in `price`.
    loans : Loan, or a list or a dict of them
        Without a `coupon_bp`.
    method, correlations, steps, tree, coupling, degrees
        As in `price`.

    Returns
    -------
    Dataset
        With the axes of `price`.

        - `coupon_bp`: the fair coupon, in bp a year, and `stderr_bp`, its numerical error.
        - `price_bp`: the value that is left at that coupon.
        - `method`: the engine.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market, curve = hg.Market(date="2024-03-20", rate=0.04), hg.HazardCurve([5], [0.02])
    >>> model = hg.TimeChanged(hg.CIR(0.02, 0.3, 0.02, 0.15), curve)
    >>> loans = [hg.Loan(3, floating=True), hg.Loan(3, floating=True, prepayment=True)]
    >>> hg.fair_coupon(model, market, loans, steps=200)["coupon_bp"].values.round().tolist()
    [122.0, 206.0]
    """
    settings = {"steps": steps, "tree": tree, "coupling": coupling, "degrees": degrees}
    fair_values = _values(model, market, loans, method, correlations, settings, fair=(Loan,)).drop_vars("paths")
    fair_values["stderr_bp"].attrs = schema.attributes("coupon_stderr_bp")
    return fair_values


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
    """The spread at which a CDS is worth 0. With random rates it differs from the par spread of today's curves.

    Parameters
    ----------
    model, market
        As in `price`.
    contracts : CDS or PostponedCDS, or a list or a dict of them
        Without a `coupon_bp`.
    method, correlations, steps, tree, coupling, degrees, scheme, paths, seed
        As in `price`.

    Returns
    -------
    Dataset
        With the axes of `price`.

        - `coupon_bp`: the fair spread, in bp a year, and `stderr_bp`, its numerical error.
        - `price_bp`: the value that is left at that spread.
        - `method`, `paths`: the engine, and the paths that it simulated.

    Examples
    --------
    >>> import hazardgrid as hg
    >>> market, curve = hg.Market(date="2024-03-20", rate=0.04), hg.HazardCurve([5], [0.02])
    >>> model = hg.SSRD(hg.Shifted(hg.CIR(0.01, 0.4, 0.015, 0.1), curve), hg.ShortRate(0.03, 0.3, 0.03, 0.05), 0.5)
    >>> hg.fair_spread(model, market, hg.CDS(5), "mapping", correlations=[-1, 1])["coupon_bp"].values.round(1).tolist()
    [119.7, 118.3]
    """
    settings = {"steps": steps, "tree": tree, "coupling": coupling, "degrees": degrees}
    simulations = {"scheme": scheme, "paths": paths, "seed": seed}
    fair_values = _values(
        model, market, contracts, method, correlations, settings | simulations, fair=(CDS, PostponedCDS)
    )
    fair_values["stderr_bp"].attrs = schema.attributes("coupon_stderr_bp")
    return fair_values
