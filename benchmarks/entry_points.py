"""What it costs a new process to find the back ends: arael's reader beside `importlib.metadata`."""

import subprocess
import sys
from statistics import median

ROUNDS = 9
SEARCHES = {
    "arael": "from arael_lm._registry.entry_points import entry_points",
    "importlib.metadata": "from importlib.metadata import entry_points",
}
PROGRAM = """
import time, arael
start = time.process_time()
{}
assert entry_points(group="arael.solvers")
print(time.process_time() - start)
"""


def seconds(search: str) -> float:
    return float(subprocess.check_output([sys.executable, "-c", PROGRAM.format(search)]))


def main() -> None:
    rounds = [[seconds(search) for search in SEARCHES.values()] for _ in range(ROUNDS)]
    for name, times in zip(SEARCHES, zip(*rounds, strict=True), strict=True):
        print(f"{name}: {1e3 * median(times):.1f} ms of CPU")
    print(f"importlib.metadata / arael: {median(theirs / ours for ours, theirs in rounds):.1f}")


if __name__ == "__main__":
    main()
