"""Solving many independent models at once."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from arael_lm import LmConfig, LmResult
from arael_model._errors import ModelError
from arael_model._root import Root, root_store
from arael_model._schema.layout import STATE

if TYPE_CHECKING:
    from concurrent.futures import Executor


def solve_many(
    models: Iterable[Any],
    config: LmConfig | None = None,
    *,
    executor: Executor | None = None,
    **options: Any,
) -> list[LmResult | Exception]:
    """Solve each model, on `executor` or else in turn, and leave its solution in it.

    Any `concurrent.futures` executor serves: threads, processes, or Dask's `client.get_executor()`.
    `options` go to `solve`. Where a solve raises, the exception takes the place of its result and
    the other models are still solved.
    """
    listed = list(models)
    stores = [root_store(model) for model in listed]
    if len(set(stores)) < len(stores):
        raise ModelError("solve_many was given the same model twice; pass deep copies instead")
    futures = [_submit(executor, model, config, options) for model in listed]
    outcomes: list[LmResult | Exception] = []
    try:
        for top, future in zip(stores, futures, strict=True):
            try:
                result, states = future.result()
            except Exception as error:
                outcomes.append(error)
                continue
            top.minimum = None
            for store, state in zip(top.walk(), states, strict=True):
                store.compact()
                store.records[STATE] = state
            outcomes.append(result)
    except BaseException:
        for future in futures:
            future.cancel()
        raise
    return outcomes


def _submit(executor: Executor | None, *arguments: Any) -> Any:
    from concurrent.futures import Future

    done: Future[Any] = Future()
    try:
        if executor is not None:
            return executor.submit(_solve, *arguments)
        done.set_result(_solve(*arguments))
    except Exception as error:
        done.set_exception(error)
    return done


def _solve(model: Any, config: LmConfig | None, options: dict[str, Any]) -> tuple[LmResult, Any]:
    """Runs in the worker, perhaps on a copy; only the parameters travel back."""
    result = Root.solve(model, config, **options)
    return result, [store.records[STATE].copy() for store in root_store(model).walk()]
