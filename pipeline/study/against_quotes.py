"""The checks of a study that need its quotes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from hazardgrid.models.common import nearest
from hazardgrid.pipeline.errors import StudyError
from hazardgrid.pipeline.study.study import Study
from hazardgrid.storage.store.schema import tenor_label
from hazardgrid.storage.store.slabs import slabs


def check_entities(place: str, named: Iterable[str], quotes: xr.Dataset, old_names: Sequence[str] = ()) -> None:
    known = dict.fromkeys(str(entity) for entity in quotes["entity"].values)
    for entity in named:
        if entity not in known and entity not in old_names:
            raise StudyError(f"{place}: the quotes have no entity {entity!r}; {nearest(entity, known)}")


def check_against_quotes(study: Study, quotes: xr.Dataset, old_names: Sequence[str] = ()) -> None:
    """Refuse settings that these quotes cannot serve. They may name the `old_names` of a store as well."""
    left_out = bool(study.quotes and study.quotes.entities)  # settings may then name entities that this run skips
    if not left_out:
        check_entities(
            "calibration.grids", (grid.entity for grid in study.calibration.grids if grid.entity), quotes, old_names
        )
    if isinstance(strikes := study.swaptions.strikes_bp, dict):
        check_entities("swaptions.strikes_bp", () if left_out else strikes, quotes, old_names)
        if missing := [entity for entity in quotes["entity"].values if entity not in strikes]:
            raise StudyError(f"swaptions.strikes_bp: no strikes for entity {missing[0]!r}")
    if not left_out and study.backtest:
        check_entities("backtest.defaults", study.backtest.defaults, quotes, old_names)
    if not left_out and study.history:
        check_entities("history.defaults", study.history.defaults, quotes, old_names)
    if not left_out and isinstance(study.calibration.anchor_vol, dict):
        check_entities("calibration.anchor_vol", study.calibration.anchor_vol, quotes, old_names)
    for key, tenor in (
        ("regimes.tenor", study.regimes.tenor if study.regimes else None),
        ("marks.history_tenor", study.marks.history_tenor if study.marks else None),
    ):
        if tenor is not None and tenor not in quotes["tenor"].values:
            tenors = " ".join(map(tenor_label, quotes["tenor"].values))
            raise StudyError(f"{key}: the quotes have no {tenor_label(tenor)}; they have {tenors}")
    widths = (slab["ask_bp"].values > slab["bid_bp"].values for slab in slabs(quotes[["bid_bp", "ask_bp"]]))
    if study.calibration.errors == "bid-ask" and not any(map(np.any, widths)):
        raise StudyError('calibration.errors: "bid-ask" needs bids and asks, and the quotes have none')
