"""Summaries of `stability/<model>`: over the archive, and for one curve."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from matplotlib.ticker import LogLocator, NullFormatter

from hazardgrid._report.data.archive import median
from hazardgrid._report.data.tables import Table, fixed, percent, significant
from hazardgrid._report.plots.figures import INK, PLAIN, Picture, colour, panels, picture
from hazardgrid._report.sections.regimes import known_states
from hazardgrid.models.registry import BUILT_IN
from hazardgrid.storage.store.store import EVERYTHING, Store, Window

_CURES = {
    "none": "no cure",
    "hold": "parameters held",
    "previous": "pull to the previous date",
    "anchor": "vol anchored",
}
_MOST_DATES = 400
_BIG_JUMP = np.log(2)


def _groups(store: Store) -> dict[str, str]:
    return {group.split("/")[1]: group for group in store.groups if group.startswith("stability/")}


def cure_table(store: Store, regime: int | None = None) -> Table | None:
    """Every cure is measured on the curves that all cures could fit; with a `regime`, on those known to be in it."""
    chosen = True if regime is None else known_states(store) == regime
    rows = []
    for model, group in _groups(store).items():
        data = store.read(
            group, ["rmse_bp", "low_bp", "high_bp", "jump", "on_bound", "atm_vol", "switched"], EVERYTHING
        )
        fitted = np.isfinite(data["rmse_bp"].values)
        cures = np.flatnonzero(fitted.any(axis=(0, 1)))
        common = fitted[..., cures].all(axis=2) & bool(cures.size) & chosen
        for cure in cures if common.any() else ():
            of_cure = {name: data[name].values[common][:, cure] for name in data.data_vars if name != "switched"}
            jumps, widths = (
                np.abs(of_cure["jump"][:, data["parameter"].values != "lambda0"]).max(axis=1),
                of_cure["high_bp"] - of_cure["low_bp"],
            )
            jumps = jumps[np.isfinite(jumps)]
            moves = [
                percent(np.expm1(median(jumps)), 1),
                percent(np.mean(jumps > _BIG_JUMP) if jumps.size else np.nan, 1),
            ]
            switches = f"{np.count_nonzero(data['switched'].values[common]):,}" if cure == 0 else ""
            name = _CURES[data["cure"].values[cure]]
            fit = [f"{common.sum():,}", fixed(median(of_cure["rmse_bp"]), 2), percent(median(of_cure["atm_vol"]))]
            rows.append(
                [
                    model,
                    name,
                    *fit,
                    *(fixed(median(each)) for each in widths.T),
                    *moves,
                    percent(of_cure["on_bound"].mean()),
                    switches,
                ]
            )
    header = [
        "model",
        "cure",
        "curves",
        "RMSE bp",
        "ATM vol",
        "band ATM bp",
        "band 150% bp",
        "daily move",
        "moves over 2×",
        "on a bound",
        "switches",
    ]
    caption = "What each cure costs in fit and gains in the width of the 1y × 5y payer's band (medians)"
    return (
        Table(caption if regime is None else f"The same in regime {regime} (0 is the calmest)", header, rows, "<<")
        if rows
        else None
    )


def path_pictures(store: Store, entity: int) -> Iterator[Picture]:
    """One entity's parameters and band width through time, under each cure."""
    for model, group in _groups(store).items():
        data = store.read(group, ["parameters", "low_bp", "high_bp"], Window(entities=slice(entity, entity + 1))).isel(
            entity=0
        )
        data = data.isel(date=slice(None, None, -(-data.sizes["date"] // _MOST_DATES)))
        if data["parameters"].count() == 0 or data.sizes["date"] < 2:
            continue
        names = [name for name in data["parameter"].values if name != "lambda0"]
        figure, axes = panels(2, rows=len(names) // 2 + 1, height=1.9, sharex=True)
        axes[-1, -1].set_visible(len(names) % 2 == 1)
        series = [data["parameters"].sel(parameter=name) for name in names]
        series.append((data["high_bp"] - data["low_bp"]).isel(moneyness=0))
        for ax, values, title in zip(axes.flat, series, [*names, "width of the band at the money, bp"], strict=False):
            for index, cure in enumerate(data["cure"].values):
                ax.plot(data["date"], values.sel(cure=cure), color=colour(index - 1), linewidth=0.9, label=_CURES[cure])
            ax.set_title(title)
            if values is not series[-1] and values.max() > 30 * values.min() > 0:
                ax.set_yscale("log")
                ax.yaxis.set(major_formatter=PLAIN, minor_formatter=NullFormatter())
        figure.legend(handles=list(axes[0, 0].lines), loc="outside upper right", ncols=4)
        yield picture(figure, f"{model}: parameter paths of {data['entity'].item()}", "")


def _in_words(weights: xr.DataArray) -> str:
    """A direction as the factors by which its main parameters change together, the largest being 2."""
    relative = weights.values / weights.values.max()
    return ", ".join(
        f"{name} × {2**each:.2f}"
        for name, each in zip(weights["parameter"].values, relative, strict=True)
        if abs(each) > 0.1
    )


def direction_table(models: Mapping[str, xr.Dataset]) -> Table:
    rows = []
    for model, data in models.items():
        values = data["singular_value_bp"].dropna("direction")
        flat = [_in_words(data["direction_weight"].sel(direction=each)) for each in values["direction"].values[:-3:-1]]
        prices = np.quantile(data["noise_price_bp"].values, [0.05, 0.95])
        rows.append(
            [
                model,
                ", ".join(significant(each, 2) for each in values.values),
                *[*flat, "", ""][:2],
                " to ".join(map(fixed, prices)),
            ]
        )
    header = ["model", "singular values, bp", "flattest direction", "next flattest", "payer under noise, 5–95%, bp"]
    return Table(
        "What the quotes do not determine. A singular value is the RMSE of a step by a factor of e",
        header,
        rows,
        "<<<<<",
    )


def profile_picture(models: Mapping[str, xr.Dataset], one_model: str = "") -> Picture:
    """A row for each model or, if all rows are of `one_model`, for each group of its parameters."""
    figure, axes = panels(
        max(data.sizes["parameter"] for data in models.values()), rows=len(models), height=1.8, sharey="row"
    )
    for (model, data), row in zip(models.items(), axes, strict=True):
        best = data.isel(cure=0)
        least = min(float(data["profile_rmse_bp"].min()), best["rmse_bp"].item())
        free = data["parameter"].values[data["profile_rmse_bp"].notnull().any("point").values]
        for ax in row[free.size :]:
            ax.set_visible(False)
        for name, ax in zip(free, row, strict=False):
            profile = best.sel(parameter=name).sortby("profile_value")
            shown = profile["profile_rmse_bp"].values < 6 * least + 3
            ax.plot(profile["profile_value"][shown], profile["profile_rmse_bp"][shown], ".-")
            ax.plot(
                profile["noise_parameters"],
                np.full(data.sizes["draw"], 0.15 * least),
                "|",
                color=colour(1),
                markersize=7,
            )
            ax.axvline(profile["parameters"].item(), color=INK, linewidth=0.8, linestyle=":")
            ax.set(title=f"{model}\n{name}" if ax is row[0] else name, ylim=(0, 2.5 * least + 1))
            if (family := BUILT_IN.get(one_model or model)) and name in family.signed:
                continue
            ax.set_xscale("log")
            low, high = ax.get_xlim()
            ax.xaxis.set(major_formatter=PLAIN, minor_formatter=NullFormatter())
            ax.xaxis.set_major_locator(
                LogLocator(
                    subs=(1,) if high > 30 * low else (1, 2, 5) if high > 3 * low else (1, 1.5, 2, 3, 4, 6, 8),
                    numticks=5,
                )
            )
        row[0].set_ylabel("RMSE, bp")
    caption = (
        "The least error with one parameter at each value; a flat profile is a parameter that the quotes leave open. "
        "The dotted line is the best fit, and the ticks are its refits to noisy quotes."
    )
    return picture(figure, f"Profiles of {one_model}" if one_model else "Profiles", caption)
