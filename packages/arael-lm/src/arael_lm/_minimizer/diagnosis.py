"""What a result says beyond its status: which unknowns or parts are at fault, and the remedy."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from arael_lm._linalg.rank import find_loose
from arael_lm._linalg.system import System
from arael_lm._minimizer.native_search import NativeSearch
from arael_lm._minimizer.search import Search
from arael_lm._problem import LmProblem
from arael_lm._result import Status
from arael_lm.arrays import Indices, Mask

_NAMED = 10


class Findings(NamedTuple):
    causes: tuple[str, ...] = ()
    """Sentences for the message."""
    warnings: tuple[str, ...] = ()
    loose: tuple[str, ...] = ()
    diverged: tuple[str, ...] = ()


def diagnose(search: Search, status: Status) -> Findings:
    if status is Status.NON_FINITE:
        with np.errstate(all="ignore"):
            cause = search.problem.explain_non_finite(search.x)
        return Findings((cause,) if cause else ())
    if status in (Status.STOPPED, Status.TIME_LIMIT):
        return Findings()
    ledger, check_rank = search.ledger, search.config.check_rank or status is Status.SINGULAR
    if isinstance(search, NativeSearch):
        if search.ledger.progress.is_regular or not check_rank:
            return _explained(search.problem, [], *search.ledger.suspects())
        with np.errstate(all="ignore"):
            search.linearized_system()

    system, sentences, excused = search.system, [], ledger.runaways
    if system.parts.count > 1 and not status.converged:
        failed = ~ledger.converged
        sentences.append(_about_parts(system, failed))
        if search.iterations:
            excused = excused | system.parts.spread(failed)
    with np.errstate(all="ignore"):
        undetermined = _loose(search, excused, check_rank)
    return _explained(system.problem, sentences, np.flatnonzero(ledger.runaways), undetermined)


def _explained(
    problem: LmProblem, sentences: list[str], runaways: Indices, undetermined: Indices
) -> Findings:
    if diverged := _names(problem, runaways):
        sentences.append(
            f"{_listed(diverged, len(runaways))} ran off towards infinity, with no minimum in "
            "sight; start nearer to the answer, or add a bound or a prior."
        )
    if loose := _names(problem, undetermined):
        sentences.append(
            f"The system is singular: the cost does not determine "
            f"{_listed(loose, len(undetermined))}; fix a parameter or add a constraint."
        )
    return Findings(tuple(sentences), tuple(sentences), loose, diverged)


def _about_parts(system: System, failed: Mask) -> str:
    first_unknowns = np.unique(system.parts.of_unknown, return_index=True)[1][failed]
    names = _listed(_names(system.problem, first_unknowns), len(first_unknowns))
    return (
        f"{len(first_unknowns)} of {len(failed)} independent parts did not converge: those of "
        f"{names}; `parts` of the result has the status of each."
    )


def _loose(search: Search, excused: Mask, check_rank: bool) -> Indices:
    """The unknowns that the cost does not determine, but for those that are explained already."""
    system = search.system

    def look() -> Indices:
        if excused.any():
            system.hold(excused)
        found = find_loose(system, check_rank and bool(system.finite.all()))
        return found[~excused[found]]

    # A model that is one step old is good enough to clear a system, but not to blame one.
    recent = system.parts.count == 1 and not search.has_detoured
    if recent and not len(loose := look()):
        return loose
    if not recent or system.point is not search.x or system.factored_point is not search.x:
        system.linearize(search.x)
        system.factored_lambda = None
    return look()


def _names(problem: LmProblem, unknowns: Indices) -> tuple[str, ...]:
    return tuple(map(problem.unknown_name, unknowns[:_NAMED].tolist())) if len(unknowns) else ()


def _listed(names: Sequence[str], count: int) -> str:
    return ", ".join(names) + (f" and {count - len(names)} more" if count > len(names) else "")
