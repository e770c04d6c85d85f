"""New values for a model's parameters, by name.

Where a model has several regimes or factors, `sigma_2` is the second one's and `sigma` sets all of them. Likewise
`switch_1_2` is the rate of switches from the first regime to the second, and `switch` sets every such rate.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from hazardgrid.models.common import Floats, ModelError, number

_STARTS = ("lambda0", "x0")


class Changes:
    """Answers a walk through a model with the new value of each parameter, and notes the names that it is asked."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        for name, value in values.items():
            if isinstance(value, bool | str):
                raise ModelError(f"{name} cannot be {value!r}")
        self.values, self.asked = {name: number(name, value) for name, value in values.items()}, dict[str, None]()

    def get(self, old: float, name: str, place: str = "") -> float:
        names = [name, f"{name}_{place}"] if place else [name]
        self.asked |= dict.fromkeys(names)
        return next((self.values[each] for each in reversed(names) if each in self.values), old)

    def fields(self, part: Any, names: Iterable[str]) -> dict[str, float]:
        return {name: self.get(getattr(part, name), name) for name in names}

    def parts(self, parts: Sequence[Any], prefix: str = "") -> list[Any]:
        """Regimes or factors. A path starts in one regime only, so its first value has no number."""

        def changed(part: Any, place: int) -> Any:
            values = {
                name: self.get(old, prefix + name, str(place) if len(parts) > 1 and name not in _STARTS else "")
                for name, old in dataclasses.asdict(part).items()
            }
            return dataclasses.replace(part, **values)

        return [changed(part, place) for place, part in enumerate(parts, 1)]

    def generator(self, old: Floats) -> Floats:
        rates = np.zeros_like(old)
        for i, j in itertools.permutations(range(len(old)), 2):
            rates[i, j] = self.get(old[i, j], "switch", f"{i + 1}_{j + 1}")
        return np.asarray(rates - np.diag(rates.sum(axis=1)))
