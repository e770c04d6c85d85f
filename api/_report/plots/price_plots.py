"""The figures of one curve's contract prices, and of one date's cap fit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hazardgrid._report.plots.figures import INK, PERCENT, Picture, colour, panels, picture, spread_out

_ACROSS, _MOST_PANELS, _MOST_STRIKES = 4, 24, 6
_LINES = ("-", "--", ":")


def _contracts(books: Mapping[str, xr.Dataset], name: str) -> list[str]:
    """Those that have this variable under any set."""
    priced = (
        contract.item()
        for data in books.values()
        for contract in data["contract"]
        if data[name].sel(contract=contract).count()
    )
    return list(dict.fromkeys(priced))[:_MOST_PANELS]


def _legend(figure: Figure, handles: Mapping[str, Any]) -> None:
    figure.legend(handles.values(), handles, loc="outside upper right", ncols=min(len(handles), 6))


def correlation_picture(books: Mapping[str, xr.Dataset]) -> Picture:
    contracts, handles = _contracts(books, "figure"), {}
    across = min(max(len(contracts), 1), _ACROSS)
    figure, axes = panels(across, rows=max(math.ceil(len(contracts) / across), 1), height=2.2)
    for ax, contract in zip(axes.flat, contracts, strict=False):
        for index, (name, data) in enumerate(books.items()):
            if contract in data["contract"]:
                one, style = (
                    data.sel(contract=contract).isel(solution=0),
                    f".{_LINES[(index + index // 6) % len(_LINES)]}",
                )
                handles[name] = ax.errorbar(
                    one["correlation"], one["figure"], one["error"], fmt=style, color=colour(index), elinewidth=0.8
                )
                ax.set_ylabel("fair coupon, bp" if one["fair"] else "price, bp")
        ax.set_title(contract)
    for ax in axes.flat[max(len(contracts) - across, 0) : len(contracts)]:
        ax.set_xlabel("correlation")
    for ax in axes.flat[len(contracts) :]:
        ax.set_visible(False)
    _legend(figure, handles)
    caption = "Bars are the numerical errors. Simulations use the same random numbers at every correlation."
    return picture(figure, "Price against the correlation of rates and intensity", caption)


def option_picture(books: Mapping[str, xr.Dataset]) -> Picture:
    loans, height, handles = _contracts(books, "option_value_bp"), 0.8 / len(books), {}
    figure, axes = panels(1, height=1 + len(loans) * (0.2 + 0.06 * len(books)), wide=True)
    ax = axes[0, 0]
    for index, (name, data) in enumerate(books.items()):
        option_values = data[["option_value_bp", "option_stderr_bp"]].reindex(contract=loans)
        places = np.arange(len(loans)) + (index + 0.5) * height - 0.4
        look = {"color": colour(index), "alpha": 1 / (1 + index // 6), "error_kw": {"elinewidth": 0.8}}
        handles[name] = ax.barh(
            places, option_values["option_value_bp"], height, xerr=option_values["option_stderr_bp"], **look
        )
    ax.set_yticks(range(len(loans)), loans)
    ax.set(xlabel="bp", ylim=(len(loans) - 0.5, -0.5))
    ax.grid(False, axis="y")
    _legend(figure, handles)
    caption = "Each loan less the same loan without options, at the same coupon and at the correlation nearest to 0."
    return picture(figure, "What each loan's options are worth to the borrower", caption)


def cap_picture(fit: xr.Dataset) -> Picture:
    """The best fit against the quotes that were used."""
    caps = fit.isel(solution=0, cap=fit["used"].values).sortby("maturity_years")
    black = bool((caps["market_vol"] + caps["model_vol"]).notnull().all())
    market, model = (caps[f"{side}_vol"] if black else 1e4 * caps[f"{side}_normal_vol"] for side in ("market", "model"))
    strikes = np.where(caps["strike_bp"] == caps["forward_bp"], np.inf, caps["strike_bp"])
    # Strikes that no two caps share, such as rounded forwards, make one line.
    shared = [each for each in np.unique(strikes) if np.count_nonzero(strikes == each) > 1]
    shared = [shared[at] for at in spread_out(len(shared), _MOST_STRIKES) if shared]
    lines = {"at the money" if np.isinf(each) else f"{each / 100:g}%": strikes == each for each in shared}
    (figure, axes), handles = panels(2), {}
    for index, (name, at) in enumerate((lines or {"all caps": np.ones(strikes.size, dtype=bool)}).items()):
        years = caps["maturity_years"][at]
        (handles[name],) = axes[0, 0].plot(years, model[at], "-" if lines else "_", color=colour(index))
        axes[0, 0].plot(years, market[at], "o", color=colour(index))
        axes[0, 1].plot(years, (caps["model_price_bp"] - caps["market_price_bp"])[at], ".-", color=colour(index))
    axes[0, 1].axhline(0, color=INK, linewidth=0.8)
    axes[0, 0].set(xlabel="maturity, years", ylabel="flat Black vol" if black else "flat normal vol, bp")
    axes[0, 1].set(xlabel="maturity, years", ylabel="model less quote, bp")
    if black:
        axes[0, 0].yaxis.set_major_formatter(PERCENT)
    _legend(figure, handles)
    return picture(figure, "Fit against the cap quotes", "By strike. On the left, dots are quotes and lines the model.")
