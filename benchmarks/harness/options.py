"""The command line that every suite has."""

import argparse
import sys
import tempfile
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from benchmarks.harness.process import ROOT, write_bytecode


@dataclass(frozen=True)
class Options:
    names: list[str]
    repeats: int
    quick: bool
    out: Path
    scratch: Path

    @property
    def cache(self) -> Path:
        """A kernel cache that starts empty and lasts for this run."""
        return self.scratch / "kernels"

    def empty_folder(self) -> Path:
        return Path(tempfile.mkdtemp(dir=self.scratch))


@contextmanager
def parse(
    argv: Sequence[str] | None,
    description: str | None,
    names: Collection[str],
    quick_names: Collection[str],
    repeats: int,
) -> Iterator[Options]:
    """The options, with a scratch folder that is removed afterwards."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--only", nargs="+", choices=names, metavar="NAME", help=f"any of: {', '.join(names)}"
    )
    parser.add_argument("--repeats", type=int, help=f"runs per median; default {repeats}")
    parser.add_argument(
        "--quick", action="store_true", help="small sizes, once: shows only that the suite works"
    )
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "benchmarks", metavar="DIR")
    given = parser.parse_args(argv)
    if given.repeats is not None and given.repeats < 1:
        parser.error("--repeats must be at least 1")
    given.out.mkdir(parents=True, exist_ok=True)
    write_bytecode()
    with tempfile.TemporaryDirectory(prefix="arael-benchmarks-") as scratch:
        yield Options(
            names=list(dict.fromkeys(given.only or (quick_names if given.quick else names))),
            repeats=given.repeats or (1 if given.quick else repeats),
            quick=given.quick,
            out=given.out.resolve(),
            scratch=Path(scratch),
        )


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
