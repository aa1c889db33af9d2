"""The augmented Lagrangian method of Hestenes and Powell (1969), with Rockafellar's inequalities.

Each round minimises `F + sum w^2 (c + s)^2`, where `s = multiplier / (2 w^2)`, and an inequality
counts only while `c + s` is positive. That is a least-squares problem, so it is left to the
minimiser. The multipliers then become `2 w^2 (c + s)`.

The cost cannot resolve the last digits of a constraint. So once the multipliers have settled, the
point is projected onto the active constraints, which is a problem with zero residuals.

As in the minimiser, unconnected parts go through all this in step, and each ends on its own.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from arael_lm import LmConfig, LmResult, LmSolver, Status
from arael_lm.arrays import Doubles, Floats, Mask
from arael_model._hard.rows import TOLERANCE, HardRows
from arael_model._hard.terms import Penalty
from arael_model._solving.problem import ModelProblem

_EPS = float(np.finfo(np.float64).eps)

# Strengths are relative to the stiffness of the cost. A strong penalty gives good multipliers, but
# makes a narrow, curved valley, so it grows only where a row's error is slow to fall (Powell).
_FIRST_STRENGTH = 10.0
_GROWTH = 10.0
_SUFFICIENT_FALL = 0.1
_MOST_STRENGTH = 1e14
_PROJECTION_STRENGTH = 1e9  # on top of a row's own: the cost is to decide only between equals

# The diagonal overstates the stiffness of a long chain by powers of its length. That is measured
# for the violations at the start. For later ones it shows as a laborious round in which the
# penalty gives way by next to nothing, and the penalty is then weakened.
_LEAST_STIFFNESS = 1e-8  # of the diagonal
_LABORIOUS = 10  # iterations
_FAIR_SHARE = 1e-2  # of the cost, for the penalty
_LEAST_FACTOR = 1e-4
_MOST_WEAKENINGS = 2

# Early rounds need only be more precise than their multipliers (Conn, Gould and Toint, 1991).
_FIRST_PRECISION = 1e-3
_PRECISION_PER_GAP = 1e-2
_SMALL_PART = 100  # unknowns, as in `LmConfig.auto`
_FINE_PRECISION, _COARSE_PRECISION = 1e-12, 1e-8
_BEST_PRECISION = 100 * _EPS

_FIRST_PATIENCE = 15  # iterations, after which a round is weighed afresh
_MOST_ROUNDS = 60
_STALLED_FALL = 0.8  # of the squared violation over a round
_MOST_STALLS = 3  # in a row, before asking whether the constraints can be met at all
_NUDGE = 1e-3  # of a standard deviation, to leave a point at which the gradients vanish
_ROUNDINGS = 16  # the margin between the typical rounding of a row and a bound for it
_NEGLIGIBLE = 1e-7  # of a row's tolerance, at which a projection leaves it

_PROJECTION = LmConfig.auto(rel_precision=1e-6, max_iters=100, detours=False)
_RESTORATION = replace(_PROJECTION, method="lm", initial_lambda=1.0)  # no leaps
_UNFINISHED = (Status.MAX_ITERS, Status.TIME_LIMIT, Status.STOPPED)


class Request(NamedTuple):
    """A problem for the minimiser."""

    problem: ModelProblem
    x: Floats
    config: LmConfig


_T = TypeVar("_T")
Requests: TypeAlias = Generator[Request, LmResult, _T]


class Lagrangian:
    """The state of the method. Whoever runs `rounds` may stop at any request.

    `status` is by part, and None while the part is running.
    """

    def __init__(self, rows: HardRows, config: LmConfig, start: LmResult) -> None:
        self._rows, self._config = rows, config
        self.x = self._start = start.x
        pattern = rows.problem.pattern
        self.of_unknown = start.parts.of_unknown if start.parts else np.zeros(pattern.size, int)
        self._count = len(start.parts) if start.parts else 1
        # A row that moves nothing belongs to a last, extra part, which never runs.
        self.of_row = np.append(self.of_unknown, self._count)[
            np.append(pattern.offsets[:-1], -1)[rows.home_blocks]
        ]
        self.status: NDArray[np.object_] = np.full(self._count, None, object)
        self.multipliers = np.zeros(len(self.of_row))
        self.is_unsettled = False  # the rounds ran out
        self._strength = np.full(len(self.of_row), _FIRST_STRENGTH)
        self._stalls, self._weakenings, self._restarts = np.zeros((3, self._count), np.int64)
        self._scales = rows.scales(self.x)
        self._sizes = np.abs(rows.values(self.x))
        self._vanished = np.minimum(_by_part(start, "end_cost"), 1) * _EPS**2
        precision = config.rel_precision
        small = np.bincount(self.of_unknown, minlength=self._count) <= _SMALL_PART
        automatic = np.where(small, _FINE_PRECISION, _COARSE_PRECISION)
        self._precision = np.maximum(
            automatic if precision == "auto" else precision, _BEST_PRECISION
        )

    @property
    def running(self) -> Mask:
        return np.asarray(np.equal(self.status, np.array(None)))

    @property
    def tolerances(self) -> Doubles:
        """By row, the violation that counts as none: less for small rows, more for huge ones."""
        rounding = self._scales.rounding
        size = np.maximum(self._sizes, rounding / _EPS)
        return np.maximum(TOLERANCE * np.minimum(size, 1), _ROUNDINGS * rounding)

    def rounds(self, solver: LmSolver) -> Requests[None]:
        self._strength /= np.append(self._softness(solver), 1)[self.of_row]
        rows, errors = self._rows, np.full(len(self.of_row), np.inf)
        precision, patience = _FIRST_PRECISION, _FIRST_PATIENCE
        violations = np.full(len(self.of_row), np.inf)
        for _ in range(_MOST_ROUNDS):
            running, penalty = self.running, self._penalty()
            final = precision <= np.min(self._precision)
            config = replace(self._config, max_iters=patience, cost_threshold=0.0)
            config = replace(config, rel_precision=max(precision, np.min(self._precision)))
            result = yield Request(rows.penalized(penalty, self._frozen(running)), self.x, config)
            self.x, outcome, cost = (
                result.x,
                _by_part(result, "status"),
                _by_part(result, "end_cost"),
            )
            ended = running & ~_among(outcome, _UNFINISHED)
            if (running & ~ended).any():
                patience *= 2

            values, earlier_errors = rows.values(self.x), errors
            self._sizes = np.fmax(self._sizes, np.abs(values))
            errors = self._update_multipliers(values, penalty, ended)
            gaps = np.square(penalty.weight * errors)
            gap, allowance = self._sum(gaps), self._allowance(cost, penalty)
            settled = ended & (gap <= allowance) & final
            refuted = settled & ~(yield from self._finish(settled, outcome, allowance))
            if not self.running.any():
                return

            slow = errors > _SUFFICIENT_FALL * earlier_errors
            slow &= self._spread(ended & (gap > allowance))
            self._strengthen(slow | (self._spread(refuted) & (errors > 0)))
            self._weaken(self.running & (_by_part(result, "iterations") > _LABORIOUS), cost)
            if (unsettled := running & (gap > allowance) & (cost > 0)).any():
                precision = min(precision, _PRECISION_PER_GAP * (gap / cost)[unsettled].min())
            else:
                precision = 0.0

            earlier_violations, violations = violations, rows.violations(values)
            self._count_stalls(earlier_violations, violations, penalty.weight)
            yield from self._restore(self.running & (self._stalls >= _MOST_STALLS))
            self._scales = rows.scales(self.x, self._scales)
        yield from self._restore(self.running)
        self.is_unsettled = bool(self.running.any())
        self._end(self.running, Status.STALLED)

    def _softness(self, solver: LmSolver) -> Doubles:
        """By part, how much further the cost yields to the penalty's pull than its diagonal says.

        A penalty that overpowers the cost would leap to wherever the linearised constraints hold.
        """
        stiffness = 2 * self._scales.stiffness
        pull = self._rows.projection(self._penalty(), None).linearized(self.x)[0]
        hessian = self._rows.problem.linearized(self.x)[1]
        damping = np.where(hessian.diagonal() > 0, _LEAST_STIFFNESS, 1) * stiffness
        if not (pull.any() and solver.factor(hessian, damping)):
            return np.ones(self._count)
        true, diagonal = (
            np.bincount(self.of_unknown, pull * step, self._count)
            for step in (solver.solve(pull), pull / stiffness)
        )
        return np.asarray(np.fmax(true / diagonal, 1), np.float64)

    def _penalty(self) -> Penalty:
        squares = self._strength / self._scales.compliance
        weight = np.where(self._spread(self.running), np.sqrt(squares), 0)
        shift = self.multipliers / (2 * squares)
        return Penalty.plain(weight, self._rows.is_inequality)._replace(shift=shift)

    def _update_multipliers(self, values: Doubles, penalty: Penalty, parts: Mask) -> Doubles:
        """Returns how far each row is from being met exactly, or slack with no multiplier."""
        weight, shift, one_sided, _ = penalty
        errors = np.where(one_sided, np.maximum(values, -shift), values)
        updated = 2 * weight**2 * (errors + shift)
        self.multipliers = np.where(self._spread(parts), updated, self.multipliers)
        return np.where(weight > 0, np.abs(errors), 0)

    def _allowance(self, cost: Doubles, penalty: Penalty) -> Doubles:
        """By part, the change of the cost that is below the precision, or is only rounding."""
        scales = self._scales
        moved = scales.stiffness * np.square(_EPS * self._rows.problem.magnitudes(self.x))
        noise = self._sum(np.square(penalty.weight * scales.rounding))
        noise = _ROUNDINGS**2 * (noise + np.bincount(self.of_unknown, moved, self._count))
        wanted = np.minimum(self._precision * cost, self._config.abs_precision)
        allowance: Doubles = wanted + noise + np.sqrt(cost * noise) + self._vanished
        return allowance

    def _strengthen(self, rows: Mask) -> None:
        self._strength[rows] = np.minimum(_GROWTH * self._strength[rows], _MOST_STRENGTH)

    def _weaken(self, parts: Mask, cost: Doubles) -> None:
        share = 1 - self.costs() / cost
        excessive = parts & (share > _BEST_PRECISION) & (share < _FAIR_SHARE / _GROWTH)
        excessive &= self._weakenings < _MOST_WEAKENINGS
        factor = np.where(excessive, np.maximum(share / _FAIR_SHARE, _LEAST_FACTOR), 1)
        self._weakenings += excessive
        self._strength *= np.append(factor, 1)[self.of_row]

    def _count_stalls(self, before: Doubles, after: Doubles, weight: Doubles) -> None:
        unmet = self._sum(after > self.tolerances) > 0
        old, new = (self._sum(np.square(weight * violations)) for violations in (before, after))
        self._stalls = np.where(unmet & (new > _STALLED_FALL * old), self._stalls + 1, 0)

    def _finish(
        self, parts: Mask, outcome: NDArray[np.object_], allowance: Doubles
    ) -> Requests[Mask]:
        """Project these parts onto their active constraints. Returns those that have then ended.

        The Lagrangian is stationary, so a short projection leaves it as it was. If it changes, the
        errors were small only because the penalty was weak, and the rounds go on.
        """
        if not parts.any():
            return parts
        before = self._lagrangian()
        yield from self._project(parts, self._rows.is_inequality & (self.multipliers == 0))
        done: Mask = parts & self._is_feasible()
        done &= np.abs(self._lagrangian() - before) <= allowance
        self.status[done] = outcome[done]
        return done

    def _restore(self, parts: Mask) -> Requests[None]:
        """Minimise the violation alone. A part in which some remains is infeasible."""
        if not parts.any():
            return
        self._stalls[parts] = 0
        arrived = yield from self._project(parts, self._rows.is_inequality)
        if not (stuck := arrived & ~self._is_feasible()).any():
            return
        # The rounds may have led into a corner, so look from the start too. It is nudged, because a
        # violation is also stationary at its maximum, as at the centre of a sphere.
        cornered, weight = self.x, self._penalty().weight
        nudge = np.random.default_rng(0).normal(0, _NUDGE / np.sqrt(self._scales.stiffness))
        nudged = self._rows.problem.retract(self._start, nudge * ~self._rows.problem.unknowns.held)
        usable = np.isfinite(self._rows.unweighted().cost(nudged))
        self.x = self._merged(stuck, nudged if usable else self._start, cornered)
        ended = yield from self._project(stuck, self._rows.is_inequality, _RESTORATION)
        unmet = stuck & ~self._is_feasible()
        first, second = self._violation(cornered, weight), self._violation(self.x, weight)
        no_worse = _STALLED_FALL * first < second
        self.x = self._merged(unmet & (first < second), cornered, self.x)
        self._end(unmet & (ended | no_worse), Status.INFEASIBLE)
        self._restarts += stuck
        afresh = self._spread(stuck)
        self.multipliers[afresh] = 0
        self._strength[afresh] = _FIRST_STRENGTH * _GROWTH ** self._restarts[self.of_row[afresh]]

    def _violation(self, x: Floats, weight: Doubles) -> Doubles:
        return self._sum(np.square(weight * self._rows.violations(self._rows.values(x))))

    def _merged(self, parts: Mask, chosen: Floats, otherwise: Floats) -> Floats:
        """The state that is `chosen` in these parts."""
        merged = otherwise.copy()
        for segment in self._rows.problem.unknowns.moving:
            rows = segment.rows[parts[self.of_unknown[segment.steps[segment.rows]]]]
            segment.view(merged)[rows] = segment.view(chosen)[rows]
        return merged

    def _project(
        self, parts: Mask, one_sided: Mask, config: LmConfig = _PROJECTION
    ) -> Requests[Mask]:
        """Move these parts just enough to meet the rows. Returns those that can get no nearer."""
        rows = self._rows
        weight = np.sqrt(_PROJECTION_STRENGTH) * self._penalty().weight * self._spread(parts)
        # Where rounding alone could break the tolerance, an inequality is met from within.
        margin = _ROUNDINGS * self._scales.rounding
        shift = np.where(rows.is_inequality & (margin > TOLERANCE), margin, 0)
        negligible = np.maximum(_NEGLIGIBLE * self.tolerances, 2 * self._scales.rounding)
        penalty = Penalty(weight, shift, one_sided, np.minimum(negligible, TOLERANCE / 2))
        problem = rows.projection(penalty, self._frozen(parts))
        result = yield Request(problem, self.x, config)
        self.x = result.x
        return parts & ~_among(_by_part(result, "status"), _UNFINISHED)

    def _lagrangian(self) -> Doubles:
        return self.costs() + self._sum(self.multipliers * self._rows.values(self.x))

    def costs(self) -> Doubles:
        """The model's own cost, by part."""
        problem = self._rows.problem
        if self._count == 1:
            return np.array([problem.cost(self.x)])
        of_block = self.of_unknown[problem.pattern.offsets[:-1]]
        return np.asarray(np.bincount(of_block, problem.block_costs(self.x)[:-1]), np.float64)

    def _is_feasible(self) -> Mask:
        violations = self._rows.violations(self._rows.values(self.x))
        return np.asarray(self._sum(~(violations <= self.tolerances)) == 0)

    def _end(self, parts: Mask, status: Status) -> None:
        self.status[parts] = np.array(status, object)

    def _sum(self, by_row: NDArray[Any]) -> Doubles:
        return np.asarray(np.bincount(self.of_row, by_row, self._count + 1)[:-1], np.float64)

    def _spread(self, parts: Mask) -> Mask:
        """By row, whether it belongs to these parts."""
        return np.asarray(np.append(parts, False)[self.of_row])

    def _frozen(self, parts: Mask) -> Mask:
        """By unknown, whether it lies outside these parts."""
        return ~parts[self.of_unknown]


def _by_part(result: LmResult, name: str) -> NDArray[Any]:
    if result.parts:
        return np.asarray(getattr(result.parts, name))
    value = getattr(result, name)
    return np.array([value], object if isinstance(value, Status) else None)


def _among(statuses: NDArray[np.object_], chosen: tuple[Status, ...]) -> Mask:
    return np.array([status in chosen for status in statuses.tolist()])
