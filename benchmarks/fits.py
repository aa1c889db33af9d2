"""Fits beside SciPy: many curves, a global fit, a repeated small fit, and pure noise.

python -m benchmarks.fits [--quick] [many] [global] [small] [noise]
"""

from __future__ import annotations

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import curve_fit

import arael as ar

DECAY = "y = a*exp(-k*x) + c"
START = {"a": 100.0, "k": 1.1, "c": 0.0}
PEER_CURVES = 1000  # curve_fit's loop runs over so many, and its time is scaled up


def decay(x: Any, a: Any, k: Any, c: Any) -> Any:
    return a * np.exp(-k * x) + c


def curves(count: int, points: int, noise_every: int = 0) -> tuple[Any, Any]:
    random, x = np.random.default_rng(0), np.linspace(0, 4, points)
    a, k = random.uniform(50, 200, (count, 1)), random.uniform(0.5, 2, (count, 1))
    if noise_every:
        a[::noise_every] = 0
    return x, random.normal(decay(x, a, k, 5), 2)


def peer_rate(x: Any, y: Any) -> float:
    with suppress(RuntimeError):
        return float(curve_fit(decay, x, y, list(START.values()))[0][1])
    return np.nan


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = work(*arguments, **options)
    return time.perf_counter() - started, result


def each(fit: Callable[[Any, Any], Any], x: Any, ys: Any) -> list[Any]:
    return [fit(x, y) for y in ys]


def many(quick: bool) -> None:
    count = 5000 if quick else 100_000
    for points in (16, 50, 100):
        x, ys = curves(count, points, noise_every=5)
        ar.fit_many(DECAY, x, ys[:10], start=START)
        seconds, result = timed(ar.fit_many, DECAY, x, ys, start=START, progress=False)
        peer, rates = timed(each, peer_rate, x, ys[:PEER_CURVES])
        peer *= count / PEER_CURVES
        signal = np.arange(PEER_CURVES) % 5 > 0
        apart = np.abs(result.values["k"][:PEER_CURVES] / rates - 1)[signal].max()
        print(
            f"{count} curves of {points} points, a fifth noise: fit_many {seconds:.2f} s, "
            f"curve_fit {peer:.1f} s, ratio {peer / seconds:.1f}; rates within {apart:.0e}"
        )


def global_fit(quick: bool) -> None:
    for count in (100, 1000) if quick else (1000, 10_000):
        x, random = np.linspace(0, 4, 50), np.random.default_rng(0)
        sets = [(x, random.normal(decay(x, 1 + k % 7, 1.3, 0), 0.02)) for k in range(count)]
        ar.fit(DECAY, sets[:30], shared=["k"])
        seconds, result = timed(ar.fit, DECAY, sets, shared=["k"])
        tracemalloc.start()
        ar.fit(DECAY, sets, shared=["k"]).report()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"global fit of {count} sets: {result.status}, {seconds:.2f} s; for each set "
            f"{seconds / count * 1e6:.0f} us and {peak / count / 1000:.1f} kB"
        )


def small(quick: bool) -> None:
    x, ys = curves(50 if quick else 400, 100)
    fits: dict[str, Callable[[Any, Any], Any]] = {
        "curve_fit": peer_rate,
        "an equation": lambda x, y: ar.fit(DECAY, x, y, start=START),
        "a function": lambda x, y: ar.fit(decay, x, y, start=START),
        "a function, with errors": lambda x, y: ar.fit(decay, x, y, start=START).stderr,
    }
    rounds = [{name: timed(each, fit, x, ys)[0] for name, fit in fits.items()} for _ in range(5)]
    best = {name: min(times[name] for times in rounds) / len(ys) for name in fits}
    for name, seconds in best.items():
        ratio = best["curve_fit"] / seconds
        print(f"3 parameters, 100 points, {name}: {seconds * 1e6:.0f} us, ratio {ratio:.2f}")


def noise(quick: bool) -> None:
    for points in (16, 100):
        x, ys = curves(20 if quick else 300, points, noise_every=1)
        ar.fit(decay, x, ys[0])
        own = np.array([timed(ar.fit, decay, x, y)[0] for y in ys]) * 1000
        peer = timed(each, peer_rate, x, ys)[0] / len(ys) * 1000
        print(
            f"pure noise, {points} points: median {np.median(own):.1f} ms, "
            f"mean {own.mean():.1f} ms, most {own.max():.0f} ms; curve_fit's mean {peer:.1f} ms"
        )


PARTS = {"many": many, "global": global_fit, "small": small, "noise": noise}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    parser.add_argument("--quick", action="store_true", help="small sizes")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # curve_fit's, about noise
    for name in arguments.parts or PARTS:
        PARTS[name](arguments.quick)
