"""Threads share a model's buffers, so two solves of it must not run at once."""

import threading
from concurrent.futures import ThreadPoolExecutor

import arael_model as am
from arael_lm import create_backend


def test_of_two_solves_that_start_together_one_is_refused():
    @am.model(root=True)
    class Point:
        x: am.Param[float] = 0.0

        @am.constraint
        def near(self):
            return self.x - 1

    point, together, refused = Point(), threading.Barrier(2, timeout=10), threading.Event()

    class Meeting(type(create_backend("dense"))):
        def analyze(self, *args, **options):
            together.wait()
            return super().analyze(*args, **options)

    def solve(_):
        try:
            return point.solve(backend=Meeting(), callback=lambda _: refused.wait(2)).status.name
        except am.ModelError as error:
            refused.set()
            return str(error)

    point.compile()
    with ThreadPoolExecutor(2) as pool:
        outcomes = list(pool.map(solve, range(2)))
    assert sum("being solved already" in outcome for outcome in outcomes) == 1
