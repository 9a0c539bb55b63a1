"""The bus loop: frames on absolute deadlines, and between them the clients' jobs and the supervision."""

import errno
import logging
import math
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from bd_drivers.board.config import BoardConfig, read_board_file
from bd_drivers.daemon.incidents import Incidents
from bd_drivers.daemon.tenure import Options, Tenure
from bd_drivers.errors import BdError, HardwareError

log = logging.getLogger(__name__)

T = TypeVar("T")


class Engine:
    """Frames take slots that are one period of the panel apart.

    A slot that passed unused is kept for a moment, so a frame goes at once unless its client outruns the panel.
    """

    def __init__(self, config: BoardConfig, options: Options) -> None:
        self._options, self.clock = options, options.clock
        self.incidents = Incidents()
        self.tenure = Tenure(config, options, self.incidents, None)
        self.frames = self.late_frames = self.changes = 0
        self.heartbeat = self._next_slot = self.clock.now()
        self._jobs: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._awaiting_frame: deque[Future[None]] = deque()
        self._wake = threading.Event()
        self._stopping = False
        self._fatal: BdError | None = None
        self._publish()

    def call(self, job: Callable[[], T]) -> "Future[T]":
        """Have the bus thread do something."""
        future: Future[T] = Future()
        self._jobs.append((job, future))
        self.wake()
        return future

    def shown(self) -> "Future[None]":
        """Done when the layers, as they are now, have reached the chips."""
        future: Future[None] = Future()
        self._awaiting_frame.append(future)
        self.tenure.layers.fade(None, None)
        self.wake()
        return future

    def wake(self) -> None:
        self._wake.set()

    def stop(self) -> None:
        self._stopping = True
        self.wake()

    def run(self) -> None:
        try:
            while not self._stopping:
                self._wake.clear()
                self._wake.wait(max(self.step() - self.clock.now(), 0))
            if self._fatal:
                raise self._fatal
        finally:
            if not self._fatal:
                self.tenure.end(None)
            for future in (*self._awaiting_frame, *(future for _, future in self._jobs)):
                if future.set_running_or_notify_cancel():
                    future.set_exception(HardwareError("the daemon is stopping", errno.ESHUTDOWN))

    def step(self) -> float:
        """Do what is due, and return when to come back."""
        self.heartbeat = self.clock.now()
        if (due := max(self.tenure.layers.due, self._next_slot)) <= self.heartbeat:
            self._draw(due)
        if self._jobs:  # one at a time, so that frames pass between them
            job, future = self._jobs.popleft()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job())
                except Exception as error:
                    future.set_exception(error)
        if not self._stopping:
            self.tenure.do_chores()
        return -math.inf if self._jobs else min(max(self.tenure.layers.due, self._next_slot), self.tenure.chores_due)

    def change(self, job: Callable[[], T]) -> "Future[T]":
        """`call`, for a job after which the state has to be saved and shown anew."""

        def changing() -> T:
            try:
                return job()
            finally:
                if not self._fatal:
                    self.tenure.changed()
                    self._publish()

        return self.call(changing)

    @property
    def simulated(self) -> bool:
        return self._options.sim

    def reload(self) -> None:
        """In the bus thread. A file that is wrong, or whose board does not open, leaves the old one running."""
        old = self.tenure
        config = read_board_file(old.config.source).require_runnable(simulated=self._options.sim)
        if config.document == old.config.document:
            return
        old.end(config)
        try:
            self.tenure = Tenure(config, self._options, self.incidents, old)
        except BdError:
            try:
                self.tenure = Tenure(old.config, self._options, self.incidents, old)
            except BdError as error:
                self._fatal = error
                self.stop()
            raise

    def _draw(self, due: float) -> None:
        waiting = [self._awaiting_frame.popleft() for _ in range(len(self._awaiting_frame))]
        period = 1 / self.tenure.board.refresh
        self._next_slot = max(self._next_slot + period, self.heartbeat - period)
        try:
            failures = self.tenure.draw()
            for name, failure in failures.items():
                self.tenure.supervisor.failed(name, failure)
            error: BdError | None = next((HardwareError(f"{name}: {why}") for name, why in failures.items()), None)
        except BdError as refusal:
            error = refusal
        self.frames += 1
        self.late_frames += self.clock.now() > due + period
        if waiting:
            self.tenure.changed()
        self._publish(changed=bool(waiting))
        for future in waiting:
            if not future.set_running_or_notify_cancel():
                continue
            if error:
                future.set_exception(error)
            else:
                future.set_result(None)

    def _publish(self, *, changed: bool = True) -> None:
        self.light = self.tenure.light(exact=changed)
        """The levels and brightness that the chips were last given. Any thread may read this."""
        self.changes += changed
