"""The table of a study that says where it runs."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field

from hazardgrid.cluster.settings import Connection
from hazardgrid.pipeline.study.tables.types import Count, Positive


class Cluster(Connection):
    """Where the work runs and how it is cut up. Nothing here changes a number."""

    worker_io: bool | None = None
    """Whether workers read and write the store themselves. Unset, they do if all of them reach it."""
    block_dates: Annotated[Count, Field(le=100_000)] | None = None
    """Dates in a block of a new store; by default by the archive's size."""
    block_entities: Annotated[Count, Field(le=100_000)] | None = None
    """Names in such a block."""
    starts_per_task: Count = 1_000_000
    """A block with more starts is split over workers."""
    paths_per_task: Count = 5_000_000
    """A block with more paths is split over workers."""
    seconds_per_task: Positive = 1.0
    """About how much pricing of contracts goes into one task."""
