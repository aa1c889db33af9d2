"""Back ends by name, found through the entry-point group `arael.solvers`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from arael_lm._blocks import BlockPattern, GraphRoutines
from arael_lm._registry.entry_points import EntryPoint, entry_points
from arael_lm._rules import integer_from
from arael_lm._solver import BackendError, LmSolver
from arael_lm._threads import ThreadPool
from arael_lm.incremental import SmootherFactory
from arael_lm.native import NativeLoop

_OWN_PACKAGES = ("arael-lm", "arael-backends")

# What to install from the repository for the project's own back ends, when they are absent.
_BACKENDS = "./packages/arael-backends"
_REQUIREMENTS = {
    "dense": "./packages/arael-lm",
    **dict.fromkeys(["sparse", "band", "band-lapack", "schur", "pcg", "scipy"], _BACKENDS),
    **{name: f"'{_BACKENDS}[{name}]'" for name in ["cholmod", "pardiso", "opencl", "mumps"]},
}


@dataclass(frozen=True)
class BackendInfo:
    """Whether a back end can run here; if not, `reason` says why and what to install."""

    available: bool
    reason: str | None = None


class _Entry:
    """One entry point. Whatever its code raises makes this back end unavailable, and no other."""

    def __init__(self, point: EntryPoint) -> None:
        self.point = point
        self.own = point.package in _OWN_PACKAGES
        self.namesakes: list[str] = []  # the qualified names of others that registered this name

    @cached_property
    def loaded(self) -> Any:
        try:
            return self.point.load()
        except (Exception, SystemExit) as error:
            return error

    @cached_property
    def reason(self) -> str | None:
        if isinstance(self.loaded, BaseException):
            return self._broken(self.loaded)
        for method in ("analyze", "factor", "solve"):
            if not hasattr(self.loaded, method):
                return f"{self.point.value} is not an LmSolver: it has no method {method}()"
        try:
            reason = getattr(self.loaded, "unavailable", LmSolver.unavailable)()
        except (Exception, SystemExit) as error:
            return self._broken(error)
        return None if reason is None else str(reason)

    def suitability(self, pattern: BlockPattern) -> float | None:
        try:
            score = self.loaded.suitability(pattern)
            return None if score is None else float(score)
        except Exception:
            return None

    def create(self, threads: int, options: dict[str, Any]) -> LmSolver:
        try:
            solver: LmSolver = self.loaded(threads=threads, **options)
        except TypeError as error:
            raise BackendError(
                f"back end {self.point.name!r} does not take the options "
                f"{['threads', *options]}: {error}"
            ) from error
        return solver

    def _broken(self, error: BaseException) -> str:
        package = self.point.package or "its package"
        return (
            f"loading {self.point.value} failed ({type(error).__name__}: {error}); "
            f"reinstall or remove {package}"
        )


@cache
def _entries() -> dict[str, _Entry]:
    """A name that several packages register stays arael's; the others get `package:name`."""
    claims: dict[str, list[_Entry]] = {}
    for point in sorted(entry_points("arael.solvers")):
        claims.setdefault(point.name, []).append(_Entry(point))
    entries = {}
    for name, rivals in claims.items():
        contested = len(rivals) > 1 or name == "auto"
        qualified = {f"{e.point.package}:{name}": e for e in rivals if contested and not e.own}
        for entry in rivals:
            if entry.own or not contested:
                entry.namesakes = list(qualified)
                entries[name] = entry
        entries |= qualified
    return entries


def backends() -> dict[str, BackendInfo]:
    """Every registered back end by name. This loads each one's library to see whether it runs."""
    return {
        name: BackendInfo(entry.reason is None, entry.reason) for name, entry in _entries().items()
    }


def create_backend(name: str, *, threads: int = 1, **options: Any) -> LmSolver:
    """A new solver of the named back end, as in `create_backend("band", bandwidth=11)`.

    Raises `BackendError` if it is unknown or unavailable, or does not take the options.
    """
    integer_from(1).check("threads", threads)
    require(name)
    return _entries()[name].create(threads, options)


def distribute(backend: str = "mumps") -> None:
    """Under `mpiexec`, share each factorisation of `backend` among all ranks.

    Call it at the top of a script. It returns on rank 0 alone, which runs the rest of the script.
    The other ranks serve that one, and exit when it does. It changes nothing in a process that was
    started on its own, or for a back end that works in one process.
    """
    require(backend)
    if start := getattr(_entries()[backend].loaded, "distribute", None):
        start()


def require(name: str) -> None:
    """Load a back end, or say why that is impossible."""
    if name not in _entries():
        _entries.cache_clear()  # it may have been installed since the last look
    if name not in _entries():
        raise BackendError(_unknown(name))
    if (reason := _entries()[name].reason) is not None:
        raise BackendError(f"back end {name!r} is not available: {reason}")


def clash_warnings(name: str) -> tuple[str, ...]:
    """Tell the user of a back end that other packages have registered the same name."""
    return tuple(
        f"Using arael's own back end {name!r}. Another package registers that name too; "
        f"to use its back end, ask for {other!r}."
        for other in _entries()[name].namesakes
    )


@cache
def thread_pool() -> ThreadPool | None:
    """The threads of the first available back end that lends its own; None if there is none."""
    pool: ThreadPool | None = _first_offer("thread_pool")
    return pool


@cache
def native_loop() -> NativeLoop | None:
    """The loop of the first available back end that has one; None if there is none."""
    loop: NativeLoop | None = _first_offer("native_loop")
    return loop


@cache
def smoother_factory() -> SmootherFactory | None:
    """The smoother of the first available back end that has one; None if there is none."""
    factory: SmootherFactory | None = _first_offer("smoother")
    return factory


@cache
def graph_routines() -> GraphRoutines | None:
    """Those of the first available back end that has some; None if there is none."""
    routines: GraphRoutines | None = _first_offer("graph_routines")
    return routines


def _first_offer(attribute: str) -> Any:
    for entry in sorted(_entries().values(), key=lambda entry: not entry.own):
        offer = getattr(entry.loaded, attribute, None)
        if offer is not None and entry.reason is None:
            return offer
    return None


def choose(pattern: BlockPattern) -> tuple[str, tuple[str, ...]]:
    """The available back end that suits `pattern` best, and a warning if a better one cannot run.

    Availability is asked last and best first, because finding out may import a heavy library.
    """
    entries = _entries()
    scores = {
        name: score
        for name, entry in entries.items()
        if name == entry.point.name and (score := entry.suitability(pattern)) is not None
    }
    ranked = sorted(scores, key=lambda name: -scores[name])
    for name in ranked:
        if entries[name].reason is None:
            best = ranked[0]
            if scores[name] == scores[best]:
                return name, ()
            why = entries[best].reason
            return name, (f"Using back end {name!r} because {best!r} is not available: {why}",)
    raise BackendError(f"no back end is available; {_install('dense')}")


def is_own(name: str) -> bool:
    return _entries()[name].own


def chooses_own(pattern: BlockPattern) -> bool:
    """Whether "auto" takes one of arael's back ends. It is quick if no other is installed."""
    for entry in _entries().values():
        if not entry.own:
            return is_own(choose(pattern)[0])
    return True


def name_of(solver: LmSolver) -> str:
    """The name under which the solver's class is registered, else the name of the class."""
    kind = type(solver)
    for name, entry in _entries().items():
        if entry.point.value.endswith(f":{kind.__qualname__}") and entry.loaded is kind:
            return name
    return kind.__name__


def _install(name: str) -> str:
    return f"in a checkout of arael, run: pip install {_REQUIREMENTS[name]}"


def _unknown(name: str) -> str:
    from difflib import get_close_matches

    if name == "auto":
        return "'auto' depends on the pattern; use prepare_backend('auto', pattern)"
    if rivals := [repr(key) for key, entry in _entries().items() if entry.point.name == name]:
        return f"several packages register the back end {name!r}; choose {' or '.join(rivals)}"
    if name in _REQUIREMENTS:
        return f"back end {name!r} is not installed; {_install(name)}"
    close = get_close_matches(str(name).lower(), {"auto", *_entries(), *_REQUIREMENTS}, n=1)
    hint = f"; did you mean {close[0]!r}?" if close else "."
    return f"unknown back end {name!r}{hint} The choices are: {', '.join(['auto', *_entries()])}"
