"""A queue of jobs with a thread of its own; or, in simulated time, without one."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from queue import SimpleQueue
from typing import Any, TypeVar

Result = TypeVar("Result")


class Worker:
    """Runs jobs in order. Unlike a ThreadPoolExecutor, a job that hangs does not keep the process from ending."""

    def __init__(self, name: str, inline: bool = False) -> None:
        self._inline = inline
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        if not inline:
            threading.Thread(target=self._work, name=name, daemon=True).start()

    def submit(self, job: Callable[[], Result]) -> Future[Result]:
        future = Future[Result]()
        if self._inline:
            _run(job, future)
        else:
            self._jobs.put((job, future))
        return future

    def close(self) -> None:
        """The thread ends after the jobs that it already has."""
        self._jobs.put(None)

    def _work(self) -> None:
        while item := self._jobs.get():
            _run(*item)
            del item  # a study holds a copy of its data


def _run(job: Callable[[], Result], future: Future[Result]) -> None:
    try:
        future.set_result(job())
    except Exception as error:
        future.set_exception(error)
