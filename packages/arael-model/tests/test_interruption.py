"""Threads share a model's buffers, so none may be left running or let in twice."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import arael_model as am
from arael_lm import create_backend
from arael_model._solving.shares import run_together


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
def test_ctrl_c_waits_for_the_other_threads():
    waiting, returned, finished = threading.Event(), threading.Event(), []

    def own():
        waiting.set()
        return 0.0

    def helper():
        waiting.wait()
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        finished.append(not returned.wait(0.2))
        return 0.0

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run_together([own, helper])
    finally:
        returned.set()
        signal.signal(signal.SIGINT, previous)
    assert finished == [True]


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
