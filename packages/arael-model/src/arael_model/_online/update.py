"""`model.update()`: by a smoother where one can do it, and otherwise by a whole solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace
from time import perf_counter
from typing import Any

import numpy as np

from arael_lm import LmConfig, LmResult, Status
from arael_lm.arrays import Doubles
from arael_lm.incremental import Ending
from arael_model._native.kernel import NoJitError
from arael_model._online.buffers import UnsupportedError
from arael_model._online.mirror import Mirror
from arael_model._solving.solve import require_idle
from arael_model._storage.store import Store

# The part of the cost that may be left to gain, as after a bare `solve()`.
_FINE_PRECISION, _COARSE_PRECISION, _SMALL_PROBLEM = 1e-11, 1e-5, 100
LARGE_MODEL = 1000  # unknowns; with fewer, going through the whole model takes a few milliseconds
_MESSAGES = {
    Ending.EXTENDED: "Any new items meet their constraints exactly, so nothing else had to move.",
    Ending.SETTLED: Status.CONVERGED.sentence,
}


def update(
    top: Store, solve: Callable[[], LmResult], config: LmConfig | None, is_watched: bool
) -> LmResult:
    require_idle(top)
    minimum: Minimum | None = top.minimum
    top.minimum = None  # an update that fails leaves nothing to trust
    try:
        if minimum and not is_watched and (result := minimum.update(config)):
            top.minimum = minimum
            return result
    except (UnsupportedError, NoJitError):
        pass
    result = solve()
    try:
        top.minimum = Minimum(top, result) if result.converged and not is_watched else None
    except (UnsupportedError, NoJitError) as obstacle:
        if result.parameters > LARGE_MODEL:
            cliff = f"update() has to solve the whole model, as it has {obstacle}."
            return replace(result, warnings=(*result.warnings, cliff))
    return result


class Minimum:
    """A model that a solve has brought to its minimum, and that a smoother keeps there."""

    def __init__(self, top: Store, solved: LmResult) -> None:
        self.mirror, self._solved = Mirror(top), solved
        self._dtype = top.layout.declaration.dtype
        self.is_regular = not solved.loose
        self.updates = 0
        if not self.mirror.smoother.accept(with_tree=self.is_regular):
            self.mirror, self.is_regular = Mirror(top), False
            self.mirror.smoother.accept(with_tree=False)
        # By table, the free parameters in pieces that are only ever added to, and their rows.
        self._pieces: dict[Store, tuple[list[Doubles], int]] = {}

    def update(self, config: LmConfig | None) -> LmResult | None:
        """None, with the model as it was, if that takes a whole solve."""
        started, mirror = perf_counter(), self.mirror
        self.updates += 1
        if not mirror.follow():
            return None
        unknowns = mirror.free_count
        ending = mirror.smoother.update(self._precision(config, unknowns))
        if ending is Ending.GAVE_UP:
            return None
        mirror.mark()
        effort = mirror.smoother.effort
        result = _Updated(
            x=_NOTHING,
            converged=True,
            status=Status.CONVERGED,
            message=_MESSAGES[ending],
            start_cost=effort.start_cost,
            end_cost=effort.cost,
            iterations=effort.iterations,
            accepted_steps=effort.accepted_steps,
            backend="incremental",
            parameters=unknowns,
            warnings=self._solved.warnings,
            loose=self._solved.loose,
        )
        del vars(result)["x"]
        vars(result)["_pieces"] = self._dtype, self._parameters(ending is Ending.EXTENDED)
        result.seconds["total"] = perf_counter() - started
        return result

    def _precision(self, config: LmConfig | None, unknowns: int) -> float:
        if not self.is_regular:
            return 0
        usual = _FINE_PRECISION if unknowns <= _SMALL_PROBLEM else _COARSE_PRECISION
        if config is None or config.rel_precision == "auto":
            return usual
        return max(min(usual, config.rel_precision), np.finfo(np.float64).eps)

    def _parameters(self, is_extended: bool) -> list[tuple[list[Doubles], int]]:
        for store, table in self.mirror.tables.items():
            if store.layout.dof:
                is_kept = is_extended and store.in_order and store in self._pieces
                pieces, count = self._pieces[store] if is_kept else ([], 0)
                if count < table.count:
                    pieces.append(table.serialized(count))
                self._pieces[store] = pieces, table.count
        return [(pieces, len(pieces)) for pieces, _ in self._pieces.values()]


_NOTHING = np.empty(0)


class _Updated(LmResult):
    """A result whose `x`, which is as long as the model, is put together only if it is read."""

    def __getattr__(self, name: str) -> Any:
        if name != "x":
            raise AttributeError(name)
        dtype, tables = vars(self).pop("_pieces")
        pieces = [piece for own, count in tables for piece in own[:count]]
        vars(self)["x"] = np.concatenate([_NOTHING, *pieces]).astype(dtype)
        return self.x

    def __reduce__(self) -> tuple[Any, ...]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return object.__new__, (LmResult,), values
