"""What a suite found, as JSON and as Markdown."""

import json
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from benchmarks.harness import machine
from benchmarks.harness.options import Options, progress
from benchmarks.harness.process import Failed, Unmeasured

Relation = Literal[">=", ">", "<=", "<"]
Figure = tuple[float, str]  # a measurement, and what lies behind it
Table = list[dict[str, Any]]
_HOLDS = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt}
_QUICK = "A quick run, at reduced sizes: its figures say nothing about the targets."


@dataclass
class Target:
    claim: str
    relation: Relation
    bound: float
    measured: float | None = None
    verdict: Literal["met", "missed", "not measured"] = "not measured"
    detail: str = ""

    def settle(self, measured: float, detail: str) -> None:
        self.measured, self.detail = measured, detail
        self.verdict = "met" if _HOLDS[self.relation](measured, self.bound) else "missed"

    def as_row(self) -> dict[str, Any]:
        return {
            "Target": self.claim,
            "Needs": f"{self.relation} {self.bound:g}",
            "Measured": self.measured,
            "Verdict": self.verdict,
            "Detail": self.detail,
        }


@dataclass
class Report:
    name: str
    options: Options
    environment: dict[str, str] = field(default_factory=machine.describe)
    targets: list[Target] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    gaps: Table = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    samples: dict[str, Any] = field(default_factory=dict)

    def judge(
        self,
        claim: str,
        relation: Relation,
        bound: float,
        measure: Callable[[], Figure],
    ) -> None:
        """Record a target. `measure` may raise `Unmeasured`."""
        target = Target(claim, relation, bound)
        try:
            target.settle(*measure())
        except Unmeasured as reason:
            target.detail = str(reason)
        self.targets.append(target)

    @contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        """Go on after a measurement that gives no figure, and keep the reason."""
        try:
            yield
        except Unmeasured as reason:
            progress(f"  {what}: {reason}")
            if isinstance(reason, Failed):
                self.errors.append(f"{what}: {reason}")
            else:
                self.gaps.append({"What": what, "Why": str(reason)})

    def finish(self) -> int:
        """Write the files and print the targets. A missed target is a result, not a failure."""
        stem = self.options.out / self.name
        content = {key: value for key, value in asdict(self).items() if key != "options"}
        content |= {"quick": self.options.quick, "repeats": self.options.repeats}
        stem.with_suffix(".json").write_text(json.dumps(content, indent=1) + "\n")
        stem.with_suffix(".md").write_text("\n\n".join(self._sections()) + "\n")
        for target in self.targets:
            figure = f"{cell(target.measured)} (needs {target.relation} {target.bound:g})"
            print(f"{target.verdict:>12}  {target.claim}: {figure}\n{'':16}{target.detail}")
        for error in self.errors:
            print(f"{'error':>12}  {error}")
        if self.options.quick:
            print(_QUICK)
        print(f"Wrote {stem}.*")
        return 1 if self.errors else 0

    def _sections(self) -> Iterator[str]:
        yield f"# Benchmark: {self.name}"
        if self.options.quick:
            yield f"**{_QUICK}**"
        targets = [target.as_row() for target in self.targets]
        for title, rows in {"Targets": targets, **self.tables, "Skipped": self.gaps}.items():
            if rows:
                yield f"## {title}\n\n{markdown(rows)}"
        setting = [f"{key}: {value}" for key, value in self.environment.items()]
        lists = {"Errors": self.errors, "Method": self.notes, "Environment": setting}
        for title, items in lists.items():
            if items:
                yield f"## {title}\n\n" + "\n".join(f"- {item}" for item in items)


def markdown(rows: Iterable[Mapping[str, Any]]) -> str:
    rows = list(rows)
    columns = list(dict.fromkeys(key for row in rows for key in row))
    lines = [columns, ["---"] * len(columns)]
    lines += [[cell(row.get(key)).replace("|", r"\|") for key in columns] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def cell(value: Any) -> str:
    """A value as a table shows it: three significant digits, and a dash for none."""
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        whole = isinstance(value, int) or 100 <= abs(value) < 1e7
        return f"{value:,.0f}" if whole else f"{value:.3g}"
    return str(value)


def listing(figures: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {cell(figure)}" for name, figure in figures.items())
