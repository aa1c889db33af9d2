"""The processes that share a factorisation: rank 0 leads, and the others repeat its calls.

Every call of MUMPS is collective. Rank 0 first sends a command to each of the other ranks, and then
all ranks carry it out. A rank that failed halfway would leave the others waiting for ever, so such
a failure aborts the whole job.
"""

from __future__ import annotations

import atexit
import os
import signal
import sys
import threading
import time
import warnings
import weakref
from itertools import count
from typing import Any, NamedTuple, NoReturn

from arael_backends._external.settings import blas_threads
from arael_lm import BackendError

# Values of JOB and SYM, from the MUMPS users' guide.
_INITIALIZE, _TERMINATE = -1, -2
_POSITIVE_DEFINITE = 1

_FAILED, _INTERRUPTED = 1, 128 + signal.SIGINT  # exit statuses
_LONGEST_SLEEP = 0.01  # seconds between an idle rank's looks for a command

# Open MPI, MPICH and Slurm each set one of these in the processes that they start.
_LAUNCHER_VARIABLES = "OMPI_COMM_WORLD_SIZE", "PMI_RANK", "PMIX_RANK"
# Without these, a lone process of Open MPI starts a daemon and listens on the network.
_LONE_PROCESS = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_btl": "self"}


class Command(NamedTuple):
    instance: int
    job: int
    dtype: str = "float64"
    threads: int = 1


class Ranks:
    """The MUMPS instances of one communicator. Each rank has such an object."""

    def __init__(self, communicator: Any) -> None:
        self.communicator = communicator
        self.instances: dict[int, Any] = {}
        self._numbers = count()
        self._dropped: list[int] = []
        self._lock = threading.Lock()  # MUMPS has global state, so one call runs at a time
        self._process = os.getpid()
        atexit.register(self._close)

    def create(self, dtype: str) -> int:
        """Start an instance on every rank, and return its number."""
        command = Command(next(self._numbers), _INITIALIZE, dtype)
        self.run(command)
        return command.instance

    def run(self, command: Command) -> None:
        if os.getpid() != self._process:
            raise BackendError(
                "MPI does not survive a fork: start the processes with the method 'spawn', "
                "or use another back end in them"
            )
        with self._lock:
            self._release_dropped()
            self._lead(command)

    def drop(self, instance: int) -> None:
        """The garbage collector calls this, perhaps in the middle of another command."""
        self._dropped.append(instance)
        if os.getpid() == self._process and self._lock.acquire(blocking=False):
            try:
                self._release_dropped()
            finally:
                self._lock.release()

    def serve(self) -> NoReturn:
        """Carry out the commands of rank 0 until it ends, and then end this process too."""
        from concurrent.futures import ThreadPoolExecutor

        signal.signal(signal.SIGTERM, signal.default_int_handler)  # how mpiexec passes on Ctrl-C
        try:
            # On a thread of its own, so that this one sees a signal during a long factorisation.
            ThreadPoolExecutor(1).submit(self._follow).result()
        except BaseException as error:
            self._abort(error)
        raise SystemExit(0)

    def _lead(self, command: Command | None) -> None:
        try:
            for rank in range(1, self.communicator.size):
                self.communicator.send(command, rank)
            if command is not None:
                self._carry_out(command)
        except BaseException as error:
            if self.communicator.size > 1:
                self._abort(error)
            raise

    def _follow(self) -> None:
        while (command := self._next_command()) is not None:
            self._carry_out(command)

    def _next_command(self) -> Command | None:
        """A blocking receive would spin. Sleeping a tenth of the wait so far delays it little."""
        since = time.monotonic()
        while not self.communicator.Iprobe(0):
            time.sleep(min((time.monotonic() - since) / 10, _LONGEST_SLEEP))
        command: Command | None = self.communicator.recv(source=0)
        return command

    def _carry_out(self, command: Command) -> None:
        import mumps

        if command.job == _INITIALIZE:
            kind = mumps.SMumpsContext if command.dtype == "float32" else mumps.DMumpsContext
            self.instances[command.instance] = kind(sym=_POSITIVE_DEFINITE, comm=self.communicator)
            self.instances[command.instance].set_silent()
        elif command.job == _TERMINATE:
            self.instances.pop(command.instance).destroy()
        else:
            instance = self.instances[command.instance]
            with blas_threads("mumps", command.threads):
                try:
                    instance.run(command.job)
                except RuntimeError:
                    if instance.get_infog(1) >= 0:  # else all ranks know, and rank 0 reports it
                        raise

    def _release_dropped(self) -> None:
        while self._dropped:
            if (instance := self._dropped.pop()) in self.instances:
                self._lead(Command(instance, _TERMINATE))

    def _close(self) -> None:
        """At exit, before mpi4py finalises MPI."""
        if os.getpid() == self._process and self.communicator.rank == 0:
            with self._lock:
                self._dropped += self.instances
                self._release_dropped()
                self._lead(None)

    def _abort(self, error: BaseException) -> None:
        interrupted = isinstance(error, KeyboardInterrupt)
        if not interrupted:
            sys.excepthook(type(error), error, error.__traceback__)
        event = "was interrupted" if interrupted else f"failed with {error!r}"
        rank, size = self.communicator.rank, self.communicator.size
        print(f"arael: rank {rank} {event}; ending all {size} ranks", file=sys.stderr, flush=True)
        sys.stdout.flush()
        self.communicator.Abort(_INTERRUPTED if interrupted else _FAILED)


class Instance:
    """A MUMPS instance on every rank, which lasts as long as this object does on rank 0."""

    def __init__(self, dtype: str) -> None:
        self._ranks = _current_ranks()
        self._number = self._ranks.create(dtype)
        self.context = self._ranks.instances[self._number]
        """PyMUMPS's view of it on rank 0, which alone holds the matrix, options and vectors."""
        weakref.finalize(self, self._ranks.drop, self._number).atexit = False

    def run(self, job: int, threads: int) -> None:
        self._ranks.run(Command(self._number, job, threads=threads))


_ranks: Ranks | None = None
_starting = threading.Lock()


def _current_ranks() -> Ranks:
    """Every rank of the job after `distribute`, and until then this process alone."""
    global _ranks
    with _starting:
        if _ranks is None:
            mpi = _mpi()
            if mpi.COMM_WORLD.size > 1 and mpi.COMM_WORLD.rank == 0:
                warnings.warn(
                    f"each of the {mpi.COMM_WORLD.size} ranks factors on its own; to share one "
                    "factorisation, call arael.distribute() at the top of the script",
                    stacklevel=2,
                )
            _ranks = Ranks(mpi.COMM_SELF)
        return _ranks


def distribute() -> None:
    """Return on rank 0. Every other rank serves it, and exits when it does."""
    global _ranks
    with _starting:
        world = _mpi().COMM_WORLD
        if _ranks is None or _ranks.communicator.size < world.size:
            _ranks = Ranks(world.Dup())  # the script's own messages cannot get among the commands
    if world.rank > 0:
        _ranks.serve()


def _mpi() -> Any:
    """mpi4py's `MPI`, whose import initialises the library."""
    launched = any(name in os.environ for name in _LAUNCHER_VARIABLES)
    added = {} if launched else {k: v for k, v in _LONE_PROCESS.items() if k not in os.environ}
    os.environ.update(added)
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise BackendError(f"MPI does not start ({error}): install Open MPI or MPICH") from error
    finally:
        for name in added:
            del os.environ[name]
    return MPI
