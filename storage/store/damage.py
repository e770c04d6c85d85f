"""Reading all of a store, to find the files that are damaged or lost."""

from __future__ import annotations

import dataclasses
import enum
import itertools
import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hazardgrid.storage.store import arrays
from hazardgrid.storage.store.arrays import METADATA
from hazardgrid.storage.store.schema import GRID, OK, PENDING, QUOTES, RATES
from hazardgrid.storage.store.store import EVERYTHING, Store, Window

_CHUNKS_AT_ONCE = 32
_UPFRONT = 3  # the `quote_type` whose value is not a spread
_NEVER_BLANK = {
    "backtest": "trade_status gap_days",
    "bands": "low_bp high_bp low_parameters high_parameters best_bp strike_bp forward_bp annuity tolerance_bp",
    "bands_across_models": "low_bp high_bp strike_bp forward_bp",
    "bands_across_option_models": "low_bp high_bp strike_bp forward_bp",
    "checks": "price_bp strike_bp forward_bp annuity",
    "curves": "survival hazard par_spread_bp annuity maturity_years recovery",
    "fits": "parameters sse rmse_bp arpe objective model_spread_bp market_spread_bp recovery",
    "option_fits": "parameters rmse_bp objective model_price_bp market_price_bp strike_bp recovery",
    "option_market": "strike_bp forward_bp annuity",
    "prices": "price_bp",
    "regime_choice": "aic bic",
    "regimes": "mean std transition log_likelihood",
    "short_rate": "parameters rmse_bp model_price_bp market_price_bp",
    "starts": "initial_parameters final_parameters objective",
    "swaptions": "price_bp strike_bp forward_bp annuity",
}
"""Release 0.1.0 left out chunks that hold nothing. In its groups, only these must be there for a cell that is done."""

Cuts = tuple[slice, ...]


class Part(enum.Enum):
    VALUES = enum.auto()
    AXIS = enum.auto()
    METADATA = enum.auto()


@dataclasses.dataclass(frozen=True)
class Damage:
    key: str
    problem: str
    group: str
    part: Part = Part.VALUES
    window: Window = EVERYTHING
    """The dates and entities that the file holds."""


def chunk_keys(array: Any, window: Window = EVERYTHING) -> Iterator[tuple[str, Cuts]]:
    """The key of each chunk within a window of whole blocks, and its place in the array."""
    spans = zip(window.index(array.metadata.dimension_names), array.shape, array.chunks, strict=True)
    cuts = [[slice(at, min(at + step, size)) for at in range(size)[part][::step]] for part, size, step in spans]
    for place in itertools.product(*cuts):
        numbers = tuple(cut.start // step for cut, step in zip(place, array.chunks, strict=True))
        yield f"{array.path}/{array.metadata.encode_chunk_key(numbers)}", place


@dataclasses.dataclass(frozen=True)
class _Chunk:
    key: str
    place: Cuts
    window: Window
    values: NDArray[Any] | None
    """None if the file is absent or has a `problem`."""
    problem: str = ""

    def damage(self, problem: str = "", part: Part = Part.VALUES) -> Damage:
        group = arrays.CHUNK_KEY.sub(r"\1", self.key).rpartition("/")[0]
        return Damage(self.key, self.problem or problem, group, part, self.window)


def _chunks(store: Store, group: str, name: str) -> Iterator[_Chunk]:
    array = store.array(f"{group}/{name}")
    remaining = chunk_keys(array)
    while batch := dict(itertools.islice(remaining, _CHUNKS_AT_ONCE)):
        for (key, place), content in zip(batch.items(), store.contents(batch), strict=True):
            cuts = dict(zip(array.metadata.dimension_names, place, strict=True))
            window = Window(*(cuts.get(dim, slice(None)) for dim in GRID))
            try:
                inside = tuple(slice(cut.stop - cut.start) for cut in place)
                yield _Chunk(
                    key, place, window, None if content is None else arrays.decoded_chunk(array, content)[inside]
                )
            except ValueError as error:
                yield _Chunk(key, place, window, None, str(error))


def _of_axis(store: Store, group: str, name: str) -> Iterator[Damage]:
    """One label may be what an absent chunk holds; several are distinct."""
    array = store.array(f"{group}/{name}")
    for chunk in _chunks(store, group, name):
        if chunk.values is None and (chunk.problem or array.shape[0] > 1 or name in GRID):
            yield dataclasses.replace(chunk.damage("is missing", Part.AXIS), window=EVERYTHING)


def _of_results(store: Store, group: str) -> Iterator[Damage]:
    array = store.array(f"{group}/status")
    dims, codes = array.metadata.dimension_names, np.full(array.shape, PENDING, array.dtype)
    for chunk in _chunks(store, group, "status"):
        if chunk.problem:
            yield chunk.damage()
        elif chunk.values is not None:
            codes[chunk.place] = chunk.values
    codes = codes.min(axis=tuple(at for at, dim in enumerate(dims) if dim not in GRID))
    for name in (name for name in store.variables(group) if name != "status"):
        if arrays.is_complete(store.array(f"{group}/{name}")):
            expected = codes != PENDING
        else:
            expected = (codes == OK) & (name in _NEVER_BLANK.get(group.partition("/")[0], "").split())
        for chunk in (chunk for chunk in _chunks(store, group, name) if chunk.values is None):
            if chunk.problem or expected[chunk.window.index(dim for dim in dims if dim in GRID)].any():
                yield chunk.damage("is missing")


def _of_inputs(store: Store, group: str) -> Iterator[Damage]:
    """These have no status and leave out chunks that hold nothing, so a lost one shows only by its companions."""
    names = store.variables(group)
    together = {QUOTES: ["quote_type", "spread_bp", "upfront_bp"], RATES: ["knot_years", "log_discount"]}.get(group, [])
    for name in (name for name in names if name not in together):
        yield from (chunk.damage() for chunk in _chunks(store, group, name) if chunk.problem)
    for chunks in zip(*(_chunks(store, group, name) for name in together), strict=True):
        needed = [any(chunk.values is not None for chunk in chunks)] * len(chunks)
        if group == QUOTES:
            types = np.zeros(1) if chunks[0].values is None else chunks[0].values
            needed[1:] = ((types > 0) & (types != _UPFRONT)).any(), (types == _UPFRONT).any()
        for chunk, is_needed in zip(chunks, needed, strict=True):
            if chunk.values is None and (chunk.problem or is_needed):
                yield chunk.damage("is missing")


def _of_metadata(store: Store) -> Iterator[Damage]:
    """The catalogue repeats these files, but a reader that opens one group may go by them."""
    keys = [f"{path}/{METADATA}" for path in store.paths]
    for path, key, content in zip(store.paths, keys, store.contents(keys), strict=True):
        try:
            json.loads(content or b"")
        except ValueError:
            yield Damage(key, "is missing" if content is None else "is not JSON", path, Part.METADATA)


def find_damage(store: Store) -> Iterator[Damage]:
    """It reads a few chunks at a time, and writes nothing."""
    yield from _of_metadata(store)
    for group in store.groups:
        names = store.variables(group)
        for name in (path.rpartition("/")[2] for path in store.paths if path.rpartition("/")[0] == group):
            if name not in names and f"{group}/{name}" not in store.groups:
                yield from _of_axis(store, group, name)
        yield from (_of_results if "status" in names else _of_inputs)(store, group)
