"""Requests, carried out one at a time. Of several beams that wait in a row, the newest good one is taken."""

import collections
import itertools
import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from infocus_hw.errors import InputError, collecting_warnings
from infocus_hw.server.failures import ConflictError, Failure, NotFoundError

MOST_WAITING = 64
_JOBS_KEPT = 32

# A "load" or a "preview" makes those of its kind that wait just before it needless. A "search" takes many readings.
JobKind = Literal["load", "preview", "search", "other"]
_REPLACEABLE = ("load", "preview")
_SUPERSEDED = Failure.of(ConflictError("superseded", "a newer beam came while this one waited, and took its place"))
_numbers = itertools.count(1)


@dataclass(eq=False)
class QueuedJob:
    """`work` gives the result, and is dropped once that or a `failure` is there. `warnings` grows as it runs."""

    name: str
    kind: JobKind
    work: Callable[["QueuedJob"], dict[str, Any]] | None
    warnings: Sequence[str]
    changed: Callable[[], None]
    id: int = field(default_factory=_numbers.__next__)
    started: float | None = None
    done: int = 0
    total: int = 0
    stopping: bool = False
    result: dict[str, Any] | None = None
    failure: Failure | None = None

    @property
    def finished(self) -> bool:
        return self.work is None

    def progress(self, done: int, total: int) -> None:
        self.done, self.total = int(done), int(total)
        self.changed()
        self.stop_if_asked()

    def stop_if_asked(self) -> None:
        """As Ctrl-C would, since that is what the library tidies up after."""
        if self.stopping:
            raise KeyboardInterrupt

    def finish(self, result: dict[str, Any] | None = None, failure: Failure | None = None) -> None:
        self.result, self.failure = result, failure
        self.work = None
        self.changed()

    def as_dict(self) -> dict[str, Any]:
        if not self.finished:
            state, result, failure = "waiting" if self.started is None else "running", None, None
        else:
            result, failure = self.result, self.failure
            state = failure.keys.get("reason", "failed") if failure else "done"
        counts = {"id": self.id, "name": self.name, "state": state, "done": self.done, "total": self.total}
        return counts | {"result": result, "error": failure and failure.keys["error"]}


class JobQueue:
    """`latest` is the newest of the jobs that are kept to be asked about."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self._changed, self._lock, self._closed = changed, threading.Condition(), False
        self._waiting: list[QueuedJob] = []
        self._kept: collections.deque[QueuedJob] = collections.deque(maxlen=_JOBS_KEPT)
        self.running: QueuedJob | None = None
        self.latest: QueuedJob | None = None
        threading.Thread(target=self._work, name="infocus-hw jobs", daemon=True).start()

    def submit(
        self, name: str, kind: JobKind, work: Callable[[QueuedJob], dict[str, Any]], warnings: Sequence[str]
    ) -> QueuedJob:
        """Nothing waits behind a search, or a beam could go live minutes after its sender had given up."""
        with self._lock:
            if self._closed:
                raise ConflictError("stopped", "the server is closing")
            if search := next((job for job in self._unfinished if job.kind == "search"), None):
                raise ConflictError("busy", f"{search.name} has the board; wait for job {search.id}, or POST /api/stop")
            if len(self._waiting) >= MOST_WAITING:
                self._make_room(kind)
            self._waiting.append(job := QueuedJob(name, kind, work, warnings, self._changed))
            self._lock.notify()
        return self.keep(job) if kind == "search" else job

    def keep(self, job: QueuedJob) -> QueuedJob:
        if job not in self._kept:
            self._kept.append(job)
            self.latest = job
            self._changed()
        return job

    def find(self, number: int) -> QueuedJob:
        for job in self._kept:
            if job.id == number:
                return job
        raise NotFoundError(f"there is no job {number}; only the last {_JOBS_KEPT} are kept")

    def stop(self) -> list[QueuedJob]:
        """Drop those that wait, and ask the one that runs to stop. Returns them all."""
        with self._lock:
            jobs, dropped, self._waiting = self._unfinished, self._waiting, []
            for job in jobs:
                job.stopping = True
            for job in dropped:
                job.finish(failure=Failure.of(ConflictError("stopped", "it was stopped before it began")))
        return jobs

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self.stop()
            self._lock.notify()

    @property
    def _unfinished(self) -> list[QueuedJob]:
        return [job for job in (self.running, *self._waiting) if job and not job.finished]

    def _make_room(self, kind: JobKind) -> None:
        row = list(itertools.takewhile(lambda job: job.kind == kind, reversed(self._waiting)))
        if not (row and kind in _REPLACEABLE):
            raise ConflictError("busy", f"{MOST_WAITING} requests are waiting already; send this one again later")
        self._supersede(row[-1:])

    def _supersede(self, jobs: Sequence[QueuedJob]) -> None:
        for job in jobs:
            if job in self._waiting:
                self._waiting.remove(job)
                job.finish(failure=_SUPERSEDED)

    def _work(self) -> None:
        while True:
            with self._lock:
                self._lock.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                *older, job = self._next_row()
                self._waiting.remove(job)
                self.running, job.started = job, time.monotonic()
            result, failure, refused = self._run(job)
            with self._lock:
                self._supersede(() if refused else older)
                self.running = None
                job.finish(result, failure)

    def _next_row(self) -> list[QueuedJob]:
        first = self._waiting[0]
        if first.kind not in _REPLACEABLE:
            return [first]
        return list(itertools.takewhile(lambda job: job.kind == first.kind, self._waiting))

    def _run(self, job: QueuedJob) -> tuple[dict[str, Any] | None, Failure | None, bool]:
        """Its result or its failure, and whether that was its own fault."""
        assert job.work
        self._changed()
        try:
            with collecting_warnings(*job.warnings) as job.warnings:
                return job.work(job) | {"warnings": job.warnings}, None, False
        except BaseException as error:
            if (failure := Failure.of(error)).is_ours:
                logging.getLogger(__name__).exception("%s failed", job.name)
            return None, failure, isinstance(error, InputError)
