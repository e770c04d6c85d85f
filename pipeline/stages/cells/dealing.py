"""The prices of a block, dealt out to tasks. A small price goes to one task, and a large simulation to several.

Each task of a large simulation runs a share of its batches of paths. The price is then made once more, from the
batches that the tasks have brought and any that they have not. So no number depends on the split.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from hazardgrid.models.common import ModelError
from hazardgrid.models.engines.method import Share

MOST_PARTS = 4096

Key = TypeVar("Key")
Result = TypeVar("Result")


class Pricing(NamedTuple, Generic[Key, Result]):
    key: Key
    """Its place in the block."""
    pieces: int
    """The most tasks that it is worth splitting over."""
    price: Callable[[Share | None], Result]

    def attempt(self, share: Share | None) -> Result | ModelError:
        try:
            return self.price(share)
        except ModelError as error:
            return ModelError(str(error))  # without the traceback, which holds on to the paths


def count_parts(tasks: float, pieces: int) -> int:
    """For work that would fill so many `tasks`, and that comes in so many `pieces`."""
    return min(math.ceil(tasks), pieces, MOST_PARTS)


def compute_part(pricings: Iterable[Pricing[Key, Any]], part: int, parts: int) -> dict[Key, Any]:
    """Every `parts`-th piece: a whole result, or a `Share` of a simulation."""
    done, dealt = dict[Key, Any](), 0
    for pricing in pricings:
        pieces, turn = min(pricing.pieces, parts), (part - dealt) % parts
        dealt += pieces
        if turn < pieces:
            share = Share(turn, pieces) if pieces > 1 else None
            result = pricing.attempt(share)
            done[pricing.key] = share or result
    return done


def results(
    pricings: Iterable[Pricing[Key, Result]], parts: Sequence[dict[Key, Any]]
) -> Iterator[tuple[Key, Result | ModelError]]:
    """Each result, or why there is none, from all the `parts` or, without them, from scratch."""
    whole, shared = dict[Key, Any](), dict[Key, Share]()
    for key, piece in (item for part in parts for item in part.items()):
        if isinstance(piece, Share):
            shared.setdefault(key, Share()).done.update(piece.done)
        else:
            whole[key] = piece
    for pricing in pricings:
        yield pricing.key, whole[pricing.key] if pricing.key in whole else pricing.attempt(shared.get(pricing.key))
