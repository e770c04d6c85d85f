"""The table of a study that names its book of CDS positions."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from hazardgrid.models.common import ModelError
from hazardgrid.pipeline.study.tables.types import LIST, Count
from hazardgrid.storage.reading.positions.settings import PositionSettings

GAP_DAYS = 100
"""By default, the profit bridges a gap in the quotes of a little over a quarter."""


class PositionFiles(PositionSettings):
    path: Annotated[list[str], *LIST]
    """Files, folders or patterns, relative to the study file."""
    gap_days: Annotated[Count, Field(le=3660)] = GAP_DAYS
    """The longest gap in a name's quotes that the profit bridges."""


def check_convention(convention: str) -> None:
    if convention != "isda":
        raise ModelError(f'positions are standard contracts, and need the convention "isda", not "{convention}"')
