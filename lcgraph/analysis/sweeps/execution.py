"""Run the chunks of a sweep, here or on an executor whose workers may die."""

import contextlib
import itertools
import os
import pickle
import re
import uuid
from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from typing import NamedTuple

from lcgraph.analysis.sweeps.notices import diversion
from lcgraph.analysis.sweeps.outputs import Chunk, Output, compute, describe
from lcgraph.errors import InputError, warn
from lcgraph.model.model import Model
from lcgraph.model.population import Population
from lcgraph.numerics.evaluation.kernel import Array, Indices

_IN_FLIGHT = 256
_CLOSED = "the executor was closed"
_INTERPRETER = uuid.uuid4().hex


class Task(NamedTuple):
    """Some points of a sweep that share a compiled model."""

    #: Names the compiled model, so that a worker prepares it only once.
    token: str
    model: Model
    points: Indices
    p: Array
    outputs: Mapping[str, Output]
    start: Population | None
    #: Tells the caller's process from any other.
    process: tuple[str, int]
    failures: int = 0


def this_process() -> tuple[str, int]:
    """Name the running process, on any machine."""
    return _INTERPRETER, os.getpid()


_prepared: OrderedDict[str, Model] = OrderedDict()


def _work(task: Task) -> Chunk:
    model = _prepared.setdefault(task.token, task.model)
    with contextlib.suppress(KeyError):  # another thread may have been faster
        while len(_prepared) > 2:
            _prepared.popitem(last=False)
    with contextlib.nullcontext() if task.process == this_process() else diversion:
        return compute(model, task.p, task.outputs, task.start)


def run_tasks(tasks: Iterable[Task], executor: Executor | None) -> Iterator[tuple[Indices, Chunk]]:
    """Yield the points and the results of each task, in any order."""
    if executor is None:
        for task in tasks:
            yield task.points, compute(task.model, task.p, task.outputs, task.start)
        return
    with contextlib.ExitStack() as cleanup:
        yield from _Dispatcher(iter(tasks), executor, cleanup).results()


def _fails_to_load(data: bytes) -> str:
    try:
        pickle.loads(data)  # the caller's own functions, just pickled
    except Exception as error:
        return describe(error)
    return ""


def _cannot_send(reason: object) -> InputError:
    return InputError(
        f"the workers cannot receive the work ({reason}). Define output functions at the top level "
        "of a module that they can import: not as lambdas, and not in a notebook or at a prompt."
    )


def check_outputs_reach(outputs: Mapping[str, Output], executor: Executor | None) -> None:
    """Ask a process pool to load the functions, since it dies of a task that it cannot."""
    if isinstance(executor, ProcessPoolExecutor) and any(map(callable, outputs.values())):
        try:
            data = pickle.dumps(outputs)
        except (pickle.PickleError, AttributeError, TypeError) as error:
            raise _cannot_send(error) from None
        with contextlib.suppress(RuntimeError):  # a pool that is closed or broken is met later
            if reason := executor.submit(_fails_to_load, data).result():
                raise _cannot_send(reason)


class _Dispatcher:
    """Keeps a bounded number of tasks running, and runs again those that are lost.

    A task that is lost twice is halved, so a point that kills its worker costs only itself.
    """

    def __init__(
        self, tasks: Iterator[Task], executor: Executor, cleanup: contextlib.ExitStack
    ) -> None:
        self._tasks, self._executor, self._cleanup = tasks, executor, cleanup
        self._again: deque[Task] = deque()
        self._running: dict[Future[Chunk], Task] = {}
        self._limit, self._is_closed = _IN_FLIGHT, False
        cleanup.callback(lambda: [future.cancel() for future in self._running])

    def results(self) -> Iterator[tuple[Indices, Chunk]]:
        while self._submit():
            # A future that a closing executor cancels wakes nobody.
            done = wait(self._running, 0.5, FIRST_COMPLETED).done
            for future in done or [each for each in self._running if each.cancelled()]:
                task = self._running.pop(future)
                try:
                    chunk = future.result()
                except (pickle.PickleError, AttributeError, ImportError, TypeError) as error:
                    raise _cannot_send(error) from None
                except Exception as error:
                    if "deserializ" in str(error):
                        raise _cannot_send(error.__cause__ or error) from None
                    if isinstance(error, CancelledError) or self._is_closed:
                        self._is_closed = True
                        self._again.append(task)
                    elif task.failures and len(task.points) == 1:
                        problem = f"the worker was lost: {describe(error)}"
                        yield task.points, Chunk({}, {0: problem}, {})
                    else:
                        self._again += _retries(task)
                else:
                    yield task.points, chunk
        if self._is_closed:
            warn("the executor was closed; the points that it had not finished are NaN.")
        for task in itertools.chain(self._again, self._tasks):
            yield task.points, Chunk({}, dict.fromkeys(range(len(task.points)), _CLOSED), {})

    def _submit(self) -> bool:
        while len(self._running) < self._limit and not self._is_closed:
            task = self._again.popleft() if self._again else next(self._tasks, None)
            if task is None:
                break
            try:
                self._running[self._executor.submit(_work, task)] = task
            except BrokenExecutor:
                self._again.appendleft(task)
                self._replace_executor()
            except Exception as error:  # each kind of executor has an error of its own
                if not re.search("(?i)shut ?down|closed|closing", f"{error!r}"):
                    raise
                self._again.appendleft(task)
                self._is_closed = True
        return bool(self._running)

    def _replace_executor(self) -> None:
        """Go on in a process of our own, one task at a time so that a death has one cause."""
        if self._limit > 1:
            message = "a worker died and broke the executor; the sweep goes on in one new process."
            warn(message)
        else:
            self._executor.shutdown()
        self._executor, self._limit = self._cleanup.enter_context(ProcessPoolExecutor(1)), 1


def _retries(task: Task) -> list[Task]:
    if not task.failures:
        return [task._replace(failures=1)]
    half = len(task.points) // 2
    parts = slice(None, half), slice(half, None)
    return [task._replace(points=task.points[part], p=task.p[part]) for part in parts]
