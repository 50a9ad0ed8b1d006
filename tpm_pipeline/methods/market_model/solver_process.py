"""A StageSolver in a process of its own.

Two solvers in one process wait for Python's lock after a quarter of their solves. The figures are the same either
way. The process is loky's, because the standard library's would run a user's script again.
"""

import multiprocessing
import signal
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import NamedTuple

import numpy as np

from tpm_pipeline.contracts.errors import TpmError

from .cuts import Cuts
from .solver import Solutions, StageSolver
from .stage import Stage

_CLOSED = (EOFError, OSError)
_FORGET = "forget"


class _Request(NamedTuple):
    position: int
    cuts: Cuts
    starts: np.ndarray
    in_full: bool


def _answer(solver: StageSolver, stages: Sequence[Stage], request: _Request) -> Solutions | Exception:
    try:
        return solver.solve(stages[request.position], request.cuts, request.starts, request.in_full)
    except Exception as error:
        return error


def _serve(parent: Connection, stage_count: int) -> None:
    """The new process. It ends when its parent closes the connection, or is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is left to the parent
    solver = StageSolver()
    with suppress(*_CLOSED):
        stages = [parent.recv() for _ in range(stage_count)]
        while True:
            request = parent.recv()
            if isinstance(request, _Request):
                parent.send(_answer(solver, stages, request))
            else:
                solver.forget()


def _without_row_names(stage: Stage) -> Stage:
    """They are functions, which cannot be sent."""
    return stage._replace(programme=stage.programme._replace(row_names=[]))


@contextmanager
def _explaining_its_end() -> Iterator[None]:
    try:
        yield
    except _CLOSED:
        raise TpmError(
            "A process that was solving it was ended, perhaps for want of memory. "
            "Close other programs, and run again: training carries on from its checkpoint."
        ) from None


def may_have_a_process() -> bool:
    """A daemon process, such as one of Celery's, may not."""
    return not multiprocessing.current_process().daemon


class SolverProcess:
    """It solves only the stages that it is given at the start, which takes about a second."""

    def __init__(self, stages: Sequence[Stage]) -> None:
        from loky.backend import get_context

        context = get_context("loky")
        self._connection, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(far_end, len(stages)), daemon=True)
        with far_end:
            self.process.start()
        with _explaining_its_end():
            for stage in stages:
                self._connection.send(_without_row_names(stage))

    def forget(self) -> None:
        with _explaining_its_end():
            self._connection.send(_FORGET)

    def begin(self, stage: Stage, cuts: Cuts, starts: np.ndarray, in_full: bool) -> None:
        """As StageSolver.solve, without waiting for the solutions. `finish` gives them."""
        with _explaining_its_end():
            self._connection.send(_Request(stage.position, cuts, starts, in_full))

    def finish(self) -> Solutions:
        with _explaining_its_end():
            answer = self._connection.recv()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        self._connection.close()
        self.process.join()
