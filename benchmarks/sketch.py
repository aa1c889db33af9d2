"""The sketch solver beside SolveSpace's (`pip install slvs`) on a chain of rectangles.

    python benchmarks/sketch.py [--rectangles 250] [--repeats 15] [--json]

Each rectangle is four lines with a width and a height, and hangs on the top right corner of the
one before. Both edits move the whole chain: the re-solve changes the first width with the first
corner locked, and the drag pulls the last corner with nothing locked. The solvers take turns, every
answer is checked, and the times are medians.
"""

from __future__ import annotations

import argparse
import json
import statistics
import time
from collections.abc import Callable
from typing import Any

from arael_sketch import Session

WIDTH, HEIGHT = 4.0, 2.0
GROWTH = 10


def script(count: int) -> str:
    """Line by line and off size: each constraint is checked, and each dimension solved for."""
    lines = []
    for k in range(count):
        bottom, right, top, left = (f"L{4 * k + side}" for side in range(4))
        start = f"L{4 * k - 3}.p2" if k else "0,0"
        lines += [
            f"add_line {start} @{WIDTH + 0.2},0",
            f"add_line @0,{HEIGHT - 0.1}",
            f"add_line @{-WIDTH - 0.2},0",
            f"add_line {bottom}.p1",
            *([] if k else ["lock L0.p1"]),
            f"horizontal {bottom}",
            f"vertical {right}",
            f"horizontal {top}",
            f"vertical {left}",
            f"length {bottom} {WIDTH}",
            f"length {right} {HEIGHT}",
        ]
    return "\n".join(lines)


class Arael:
    def __init__(self, count: int, dragging: bool) -> None:
        self.session, self.corner = Session(), f"L{4 * count - 3}.p2"
        self.build_seconds = timed(lambda: self.run(script(count)))
        if dragging:
            self.run("unlock L0.p1")

    def run(self, commands: str) -> None:
        if error := self.session.execute(commands).error:
            raise error

    def set_width(self, width: float) -> Callable[[], None]:
        return lambda: self.run(f"length L0 {width}")

    def drag(self, x: float, y: float) -> Callable[[], None]:
        return lambda: self.run(f"drag {self.corner} {x},{y}")

    def ends(self) -> tuple[complex, complex]:
        first, last = map(self.session.sketch.position, ("L0.p1", self.corner))
        return complex(*first), complex(*last)


class SolveSpace:
    """Its binding cannot change a dimension, so each edit builds the sketch again, untimed."""

    def __init__(self, count: int) -> None:
        import slvs

        self.slvs, self.count = slvs, count

    def set_width(self, width: float) -> Callable[[], None]:
        self._build(width)
        self.slvs.dragged(2, self.first, self.plane)
        return self._solve

    def drag(self, x: float, y: float) -> Callable[[], None]:
        self._build(WIDTH)
        for parameter, value in zip(self.last["param"], (x, y), strict=False):
            self.slvs.set_param_value(parameter, value)
        self.slvs.dragged(2, self.last, self.plane)
        return self._solve

    def ends(self) -> tuple[complex, complex]:
        first, last = (
            map(self.slvs.get_param_value, p["param"][:2]) for p in (self.first, self.last)
        )
        return complex(*first), complex(*last)

    def _solve(self) -> None:
        outcome = self.slvs.solve_sketch(2, False)
        if (outcome[0] if isinstance(outcome, tuple) else outcome)["result"]:
            raise RuntimeError(f"SolveSpace failed: {outcome}")

    def _build(self, first_width: float) -> None:
        slvs = self.slvs
        slvs.clear_sketch()
        plane = self.plane = slvs.add_base_2d(1)
        for k in range(self.count):
            corners = [
                ((k + i) * WIDTH, (k + j) * HEIGHT) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))
            ]
            ends = [
                [slvs.add_point_2d(2, *corners[(side + end) % 4], plane) for end in (0, 1)]
                for side in range(4)
            ]
            for side, (a, b) in enumerate(ends):
                (slvs.vertical if side % 2 else slvs.horizontal)(
                    2, slvs.add_line_2d(2, a, b, plane), plane
                )
                slvs.coincident(2, b, ends[(side + 1) % 4][0], plane)
            slvs.distance(2, *ends[0], WIDTH if k else first_width, plane)
            slvs.distance(2, *ends[1], HEIGHT, plane)
            if k:
                slvs.coincident(2, self.last, ends[0][0], plane)
            else:
                self.first = ends[0][0]
            self.last: Any = ends[1][1]


def timed(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def edit(solver: Any, count: int, dragging: bool, turn: int) -> float:
    """Time one edit, and check where both ends of the chain are afterwards."""
    change, span = 0.25 + 0.5 * (turn % 2), count * complex(WIDTH, HEIGHT)
    if dragging:
        shift = complex(change, -change)
        expected = shift, span + shift
        seconds = timed(solver.drag(expected[1].real, expected[1].imag))
    else:
        expected = 0j, span + change
        seconds = timed(solver.set_width(WIDTH + change))
    if not all(
        abs(a - b) <= 1e-7 * abs(span) for a, b in zip(solver.ends(), expected, strict=True)
    ):
        raise RuntimeError(f"{type(solver).__name__} ended at {solver.ends()}, not {expected}")
    return seconds


def enlarging(count: int) -> float:
    """The time to dimension a finished chain that was drawn at a quarter of its width."""
    session = Session()
    drawing = (
        f"add_rect {k * WIDTH / 4},{k * HEIGHT} @{WIDTH / 4},{HEIGHT} hv" for k in range(count)
    )
    session.execute("\n".join([*drawing, "lock L0.p1"]))
    widths = "\n".join(f"length L{4 * k} {WIDTH}" for k in range(count))
    seconds = timed(lambda: session.execute(widths))
    if abs((end := session.sketch.evaluate(f"L{4 * count - 3}.p2.x")) - count * WIDTH) > 1e-6:
        raise RuntimeError(f"the chain ends at {end}, not {count * WIDTH}")
    return seconds


def measure(count: int, repeats: int) -> dict[str, Any]:
    report: dict[str, Any] = {"rectangles": count}
    for name, dragging in (("resolve", False), ("drag", True)):
        ours = Arael(count, dragging)
        if not dragging:
            report |= {
                "build_seconds": ours.build_seconds,
                "commands": script(count).count("\n") + 1,
            }
        solvers = {
            "arael": (ours, count),
            "slvs": (SolveSpace(count), count),
            "arael_10x": (Arael(GROWTH * count, dragging), GROWTH * count),
        }
        rounds = [
            {key: edit(solver, size, dragging, turn) for key, (solver, size) in solvers.items()}
            for turn in range(repeats + 1)
        ]
        ms = {key: 1e3 * statistics.median(r[key] for r in rounds[1:]) for key in solvers}
        report[name] = {f"{key}_ms": value for key, value in ms.items()} | {
            "first_ms": 1e3 * rounds[0]["arael"],
            "ratio": ms["arael"] / ms["slvs"],
            "growth": ms["arael_10x"] / ms["arael"],
        }
    small, large = (enlarging(size) for size in (max(count // 2, 1), 2 * count))
    return report | {"enlarging_seconds": large, "enlarging_growth": large / small}


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the sketch solver beside SolveSpace's.")
    parser.add_argument("--rectangles", type=int, default=250)
    parser.add_argument("--repeats", type=int, default=15)
    parser.add_argument("--json", action="store_true")
    options = parser.parse_args()
    report = measure(options.rectangles, options.repeats)
    if options.json:
        print(json.dumps(report, indent=2))
        return
    print(
        f"{4 * options.rectangles} lines built by {report['commands']} commands in "
        f"{report['build_seconds']:.2f} s (target for 1000 lines: 5 s)"
    )
    for name in ("resolve", "drag"):
        row = report[name]
        print(
            f"{name}: {row['arael_ms']:.2f} ms (the first, with set-up, {row['first_ms']:.0f} ms), "
            f"slvs {row['slvs_ms']:.2f} ms, ratio {row['ratio']:.2f} (target 0.5); "
            f"{GROWTH} times the size takes {row['growth']:.1f} times as long (target 15)"
        )
    print(
        f"dimensioning {2 * options.rectangles} rectangles that were drawn too small: "
        f"{report['enlarging_seconds']:.2f} s, {report['enlarging_growth']:.1f} times as long as "
        "a quarter of them (4 is linear, 16 quadratic)"
    )


if __name__ == "__main__":
    main()
