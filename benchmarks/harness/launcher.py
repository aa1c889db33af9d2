"""`launcher.py RECORD CORES LIMIT COMMAND...`: run a command and record what it used.

On Linux a child's peak memory starts at its parent's. This parent is a bare interpreter, so the
figure is the command's own, however large the suite has grown.
"""

import os
import signal
import sys
import time


def main(record: str, cores: str, limit: str, *command: str) -> None:
    if hasattr(os, "sched_setaffinity"):  # this also binds libraries that have no thread setting
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-int(cores) :])
    started = time.perf_counter()
    child = os.posix_spawnp(command[0], command, os.environ)
    signal.signal(signal.SIGALRM, lambda *_: os.kill(child, signal.SIGKILL))
    signal.setitimer(signal.ITIMER_REAL, float(limit))
    _, status, usage = os.wait4(child, 0)
    signal.setitimer(signal.ITIMER_REAL, 0)
    seconds = time.perf_counter() - started
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    with open(record, "w") as stream:
        print(os.waitstatus_to_exitcode(status), seconds, peak_bytes, file=stream)


if __name__ == "__main__":
    main(*sys.argv[1:])
