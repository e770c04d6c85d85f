"""The store's format version, and the unit and meaning of every variable in it."""

from __future__ import annotations

import datetime
import enum
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

FORMAT_VERSION = 1
PENDING, OK, CRASHED = 0, 1, 99
"""The codes that every `status` has. A block is `CRASHED` when it killed each worker that tried it."""
QUOTES = "quotes/cds"
SET_ASIDE = "quotes/set_aside"
RATES = "quotes/rates"
OPTIONS = "quotes/options"
OPTION_MARKET = "option_market"
CURVES = "curves"
REGIME_CHOICE = "regime_choice"
ACROSS_MODELS = "bands_across_models"
OPTION_ACROSS_MODELS = "bands_across_option_models"
SLOTTED = "option_slots"
"""The attribute of a group whose `expiry` and `strike` axes are those of the option quotes."""
GRID = ("date", "entity")
"""The leading dimensions of every variable that a stage writes; those of a whole history have no date."""

STALE_RUN = 5
"""A quote is stale from its fifth equal observation in a row. The flag looks back only."""

_VARIABLES: dict[str, tuple[str | None, str]] = {
    # axes
    "date": (None, "trade date"),
    "entity": (None, "reference entity"),
    "tenor": ("year", "tenor of the CDS"),
    "solution": ("1", "rank of the solution; 0 is the best fit"),
    "parameter": (None, "model parameter"),
    "start": ("1", "number of the start"),
    "quantile": ("1", "share of the starts that ended with a smaller error"),
    "expiry": ("year", "expiry of the option"),
    "strike": ("bp", "strike"),
    "record": ("1", "number of the record"),
    "status": ("1", "how the work on this curve ended"),
    # quotes
    "spread_bp": ("bp", "quoted spread"),
    "bid_bp": ("bp", "quoted bid"),
    "ask_bp": ("bp", "quoted ask"),
    "upfront_bp": ("bp", "clean upfront, paid by the protection buyer"),
    "coupon_bp": ("bp", "fixed coupon of the contract"),
    "quote_type": ("1", "the terms in which the contract is quoted"),
    "stale": ("1", "the quote has not moved over the last five observations"),
    "recovery": ("1", "recovery rate"),
    "file": (None, "file of the value"),
    "sheet": (None, "sheet of the value"),
    "row": ("1", "row of the value, from 1"),
    "column": (None, "column of the value"),
    "value": (None, "the value as written"),
    "reason": (None, "why the value was set aside"),
    "knot": ("1", "number of the knot"),
    "knot_years": ("year", "knots of the discount curve in force; forward rates are flat between them"),
    "log_discount": ("1", "logarithm of the discount factor at the knot"),
    "age_days": ("1", "age in days of the discount curve in force; -1 where there is none"),
    # curves
    "survival": ("1", "probability of no default up to the contract's maturity"),
    "hazard": ("1/year", "hazard up to the contract's maturity from the one before; at it, if linear"),
    "maturity_years": ("year", "time to the contract's maturity"),
    "par_spread_bp": ("bp", "coupon at which the contract needs no upfront"),
    "conventional_spread_bp": ("bp", "par spread of the flat hazard curve that gives the same upfront"),
    "failed_tenor": ("year", "the tenor at which the bootstrap failed"),
    # fits and starts
    "parameters": ("1", "model parameters, as decimals and per year"),
    "sse": ("bp^2", "sum of squared spread errors"),
    "rmse_bp": ("bp", "root-mean-square error of the quotes that were fitted"),
    "arpe": ("1", "average relative spread error"),
    "objective": ("1", "sum of squared weighted errors, which the calibration minimises"),
    "model_spread_bp": ("bp", "par spread of the model"),
    "market_spread_bp": ("bp", "par spread that the model was fitted to"),
    "bound_side": ("1", "-1 or 1 where the parameter is on its lower or upper bound, else 0"),
    "on_bound": ("1", "a free parameter is on a bound"),
    "on_feller_boundary": ("1", "the imposed Feller condition holds with equality"),
    "deterministic": ("1", "the at-the-money vol is below 5%: in or near the deterministic limit"),
    "converged": ("1", "the optimiser met its tolerance"),
    "reference_strike_bp": ("bp", "the best fit's forward spread, 1 year into 5"),
    "reference_price_bp": ("bp", "price of the payer, 1 year into 5, at reference_strike_bp"),
    "atm_vol": ("1", "Black vol at the solution's own forward, 1 year into 5"),
    "best_share": ("1", "share of the starts that reached the best objective"),
    "converged_share": ("1", "share of the starts that converged"),
    "start_objective": ("1", "quantiles of the objective over the starts"),
    "initial_parameters": ("1", "where the start began, after being moved inside the bounds"),
    "final_parameters": ("1", "where the start ended"),
    "outcome": ("1", "how the start ended"),
    "iterations": ("1", "iterations of the optimiser"),
    "anchor_vol": ("1", "the at-the-money vol that the fit was anchored to"),
    # options
    "contract": ("1", "what the options are on"),
    "kind": ("1", "payer or receiver; a vol may serve either"),
    "tenor_years": ("year", "tenor of the underlying: from expiry for a single name, from today for an index"),
    "strike_price": ("percent", "strike price, in points of 100"),
    "forward_price": ("percent", "forward price of the index with the front-end protection, in points of 100"),
    "mid_bp": ("bp", "quoted mid"),
    "bid_vol": ("1", "bid as a Black vol, of the price if the strike is one"),
    "mid_vol": ("1", "mid as a Black vol, of the price if the strike is one"),
    "ask_vol": ("1", "ask as a Black vol, of the price if the strike is one"),
    "monotonicity": ("1", "whether the price moves the wrong way from a neighbouring strike's"),
    "convexity": ("1", "whether the price lies above the line between its neighbours'"),
    "intrinsic_bp": ("bp", "value of the option at a vol of 0"),
    "delta": ("1", "notional of protection that moves as the option does"),
    "vega_bp": ("bp", "change in the price for one point of vol"),
    "used": ("1", "the quote took part in the fit"),
    "market_price_bp": ("bp", "mid price"),
    "market_vol": ("1", "mid price as a Black vol"),
    "model_price_bp": ("bp", "price under the model"),
    "model_vol": ("1", "price under the model as a Black vol"),
    "rmse_vol": ("1", "root-mean-square error in Black vol"),
    "search_rmse_bp": ("bp", "rmse_bp on the paths or the grid of the search"),
    "fresh_error_bp": (
        "bp",
        "root-mean-square gap between the search's prices and those on fresh paths or the final grid",
    ),
    "inside_count": ("1", "model prices between bid and ask"),
    "two_sided_count": ("1", "quotes with a bid and an ask"),
    "least_shift": ("1/year", "lowest value of the deterministic shift"),
    "shift_integral": ("1/year", "integral of the square of the shift"),
    "on_shift_boundary": ("1", "the imposed non-negative shift touches 0"),
    "anchor_missed": ("1", "the fit misses its anchor by more than the tolerance"),
    "along": ("1", "number of the point along the valley"),
    "across": ("1", "number of the point across the valley"),
    "valley_speed": ("1", "the second parameter of the attribute `valley`"),
    "valley_scale": ("1", "the first parameter of the attribute `valley`"),
    "valley_rmse_bp": ("bp", "root-mean-square price error at these two parameters"),
    # bands
    "low_bp": ("bp", "lowest price over the fits within tolerance"),
    "high_bp": ("bp", "highest price over the fits within tolerance"),
    "best_bp": ("bp", "price under the best fit"),
    "low_vol": ("1", "low_bp as a Black vol on the best fit's forward and annuity; 0 if not above intrinsic value"),
    "high_vol": ("1", "high_bp as a Black vol on the best fit's forward and annuity"),
    "best_vol": ("1", "Black vol under the best fit"),
    "low_parameters": ("1", "the parameters that give low_bp"),
    "high_parameters": ("1", "the parameters that give high_bp"),
    "tolerance_bp": ("bp", "the largest root-mean-square error of a fit in the band"),
    "tolerance_rule": ("1", "where the tolerance came from"),
    "low_model": ("1", "position in the attribute `models` of the model that gives low_bp"),
    "high_model": ("1", "position in the attribute `models` of the model that gives high_bp"),
    # stability
    "direction": ("1", "rank of the direction in log-parameters, from the stiffest to the flattest"),
    "point": ("1", "number of the point on the profile"),
    "draw": ("1", "number of the draw of noisy quotes"),
    "cure": (None, "what was done to pin the fit down"),
    "moneyness": ("1", "strike over the uncured best fit's forward, 1 year into 5"),
    "singular_value_bp": ("bp", "root-mean-square move of the quotes for a unit step in log-parameters"),
    "direction_weight": ("1", "share of each log-parameter in the direction, as a unit vector"),
    "profile_value": ("1", "value of the parameter"),
    "profile_rmse_bp": ("bp", "least error with the parameter at that value"),
    "noise_parameters": ("1", "parameters refitted to noisy quotes"),
    "noise_price_bp": ("bp", "price of the payer, 1 year into 5, under the fit to noisy quotes"),
    "jump": ("1", "change in the parameter's logarithm since the previous fit; in itself, if it has a sign"),
    "switched": ("1", "the previous fit, refined on today's curve, ends in another optimum than today's best"),
    # backtests
    "rival": (None, "way of predicting today's curve from the earlier one"),
    "hedge": (None, "whose delta the hedge follows"),
    "curve_rmse_bp": ("bp", "root-mean-square error on today's curve"),
    "gap_days": ("1", "days since the earlier curve"),
    "rolled": ("1", "standard contracts rolled between the two dates"),
    "trade_status": ("1", "how the option that expires on this date ended"),
    "trade_days": ("1", "days from the trade to its expiry on this date"),
    "premium_bp": ("bp", "model price at the trade, carried to expiry"),
    "payoff_bp": ("bp", "value at expiry on the archive's curve"),
    "pnl_bp": ("bp", "the buyer's profit at expiry, with the hedge"),
    "realised_vol": ("1", "vol of the forward spread over the life of the option"),
    "realised_bp": ("bp", "par spread of the underlying at expiry"),
    "interval_low_bp": ("bp", "lower end of the model's risk-neutral interval for that spread"),
    "interval_high_bp": ("bp", "upper end of the model's risk-neutral interval for that spread"),
    "inside": ("1", "1 if the spread at expiry fell in the interval, else 0"),
    "missed_hedges": ("1", "dates of the archive on which the hedge could not be adjusted"),
    "trade_rolled": ("1", "standard contracts rolled during the life of the option"),
    # regimes
    "state": ("1", "regime, in rising order of variance"),
    "next_state": ("1", "regime one step later"),
    "states": ("1", "number of regimes"),
    "series": (None, "spread levels, or their changes"),
    "statistic": (None, "summary statistic"),
    "mean": ("bp", "mean change in one step"),
    "std": ("bp", "standard deviation of the change in one step"),
    "mean_se": ("bp", "standard error of mean"),
    "std_se": ("bp", "standard error of std"),
    "transition": ("1", "probability of the next state, given the state"),
    "transition_se": ("1", "standard error of transition; NaN on a bound"),
    "generator": ("1/year", "generator of the chain in continuous time"),
    "generator_error": ("1", "largest gap between transition and the generator's own one-step matrix"),
    "initial": ("1", "probability of the state at the first step"),
    "stationary": ("1", "long-run share of the state"),
    "duration": ("1", "expected stay in the state, in steps"),
    "occupancy": ("1", "expected number of observed changes in the state"),
    "filtered": ("1", "probability of the state, given the changes up to the date"),
    "smoothed": ("1", "probability of the state, given all changes"),
    "path": ("1", "state on the most likely path"),
    "log_likelihood": ("1", "log-likelihood of the observed changes, without the prior"),
    "aic": ("1", "Akaike's information criterion"),
    "bic": ("1", "the Bayesian information criterion"),
    "aic_states": ("1", "number of states with the least AIC; 0 if none was fitted"),
    "bic_states": ("1", "number of states with the least BIC; 0 if none was fitted"),
    "ks_pvalue": ("1", "Kolmogorov-Smirnov p-value of all changes under the regimes' mixture"),
    "state_ks_pvalue": ("1", "Kolmogorov-Smirnov p-value of the changes for which the state is likeliest"),
    "mixture_weight": ("1", "weight in a mixture of normals without memory"),
    "mixture_mean": ("bp", "mean in that mixture"),
    "mixture_std": ("bp", "standard deviation in that mixture"),
    "mixture_log_likelihood": ("1", "log-likelihood of that mixture"),
    "mixture_ks_pvalue": ("1", "Kolmogorov-Smirnov p-value of all changes under that mixture"),
    "summary": ("1", "summary statistic, in the unit of the series"),
    "adf_statistic": ("1", "augmented Dickey-Fuller t statistic, without a constant"),
    "adf_pvalue": ("1", "its p-value under a unit root"),
    "observations": ("1", "changes observed, without stale ones"),
    "gaps": ("1", "gaps in the series"),
    "zero_share": ("1", "share of the changes that are exactly 0; above 3% they count as stale"),
    "steps_per_year": ("1/year", "steps of the chain in a year"),
    "vol_forecast": ("1", "yearly vol of the spread that the regimes forecast"),
    # swaptions
    "price_bp": ("bp", "price of the option"),
    "stderr_bp": ("bp", "standard error of the price, with that of the time steps or the grid; 0 if exact"),
    "implied_vol": ("1", "Black vol of the knock-out option, or of the index option"),
    "vol_status": ("1", "why the implied vol is what it is"),
    "strike_bp": ("bp", "strike spread"),
    "forward_bp": ("bp", "forward par spread; for an index, with the front-end protection"),
    "annuity": ("year", "today's value of a premium of 1 a year on the CDS"),
    "expiry_years": ("year", "time to expiry"),
    "paths": ("1", "simulated paths; 0 for an exact engine"),
    "relative_difference": ("1", "(highest - lowest) / lowest price over the solutions"),
}

Layout = Mapping[str, tuple[Sequence[str], Any]]
"""For each variable: its dimensions, and its numpy type or the enum of its codes."""


def attributes(name: str, codes: type[enum.IntEnum] | None = None) -> dict[str, Any]:
    """The CF attributes of a variable."""
    units, long_name = _VARIABLES[name]
    attrs: dict[str, Any] = {"long_name": long_name} | ({"units": units} if units else {})
    if codes:
        attrs["flag_values"] = [int(code) for code in sorted(codes)]
        attrs["flag_meanings"] = " ".join(code.name.lower() for code in sorted(codes))
    return attrs


def meanings(variable: xr.DataArray) -> dict[int, str]:
    """The codes of a status variable, in words."""
    words = [word.replace("_", " ") for word in variable.attrs["flag_meanings"].split()]
    return dict(zip(variable.attrs["flag_values"], words, strict=True))


def fill_value(dtype: np.dtype[Any]) -> Any:
    """What a cell holds before it is written, and after a failure."""
    return np.nan if dtype.kind == "f" else "" if dtype.kind == "O" else dtype.type(0)


def axis(name: str, values: Any) -> xr.Variable:
    """A labelled axis. Text is kept as objects, which can grow in a store."""
    labels = np.asarray(values)
    if labels.size and isinstance(labels[0], datetime.date):
        labels = labels.astype("datetime64[ns]")
    attrs = attributes(name)
    if labels.dtype.kind == "M":
        attrs.pop("units", None)
    return xr.Variable(name, labels.astype(object) if labels.dtype.kind == "U" else labels, attrs)


def filled(layout: Layout, axes: Mapping[str, Any], data: Mapping[str, Any]) -> xr.Dataset:
    """A dataset with these variables on these axes. Those that `data` lacks hold nothing yet."""
    variables = {}
    for name, (dims, kind) in layout.items():
        codes = kind if isinstance(kind, type) and issubclass(kind, enum.IntEnum) else None
        dtype = np.dtype(np.int8 if codes else kind)
        values = data[name] if name in data else np.full([len(axes[dim]) for dim in dims], fill_value(dtype), dtype)
        variables[name] = xr.Variable(dims, values, attributes(name, codes), fastpath=True)
    coords = {name: each if isinstance(each, xr.Variable) else axis(name, each) for name, each in axes.items()}
    return xr.Dataset(variables, coords)


def blank(layout: Layout, axes: Mapping[str, Any]) -> xr.Dataset:
    return filled(layout, axes, {})
