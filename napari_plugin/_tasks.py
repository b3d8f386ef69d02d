"""Long work, off the GUI thread: in a thread if its result is shown, and as the `herdimg` command if it is stored."""

import logging
import re
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from napari.utils.notifications import show_error
from qtpy.QtCore import QObject, QProcess, QProcessEnvironment, Signal

from herdimg import InputError
from herdimg._progress import Cancelled, watched_by

SHORTEST_UPDATE_S = 0.05


@dataclass
class _Task:
    doing: str
    work: Callable[[], Any]
    then: Callable[[Any], None]
    cancelled: threading.Event = field(default_factory=threading.Event)


class Worker(QObject):
    """One task at a time. A new one cancels the last, whose result is then never delivered."""

    progressed = Signal(str, int, int)
    idle = Signal()
    _ended = Signal(object, object, object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._thread: threading.Thread | None = None
        self._latest: _Task | None = None
        self._ended.connect(self._deliver)

    @property
    def busy(self) -> bool:
        return self._latest is not None

    def start(self, doing: str, work: Callable[[], Any], then: Callable[[Any], None]) -> None:
        if self._latest:
            self._latest.cancelled.set()
        self._latest = _Task(doing, work, then)
        self.progressed.emit(doing, 0, 0)
        self._thread = threading.Thread(target=self._run, args=(self._latest, self._thread), daemon=True)
        self._thread.start()

    def cancel(self) -> None:
        if self._latest:
            self._latest.cancelled.set()
            self._latest = None
            self.idle.emit()

    def _run(self, task: _Task, earlier: threading.Thread | None) -> None:
        last_update = 0.0

        def watch(doing: str, done: int, total: int) -> None:
            nonlocal last_update
            if task.cancelled.is_set():
                raise Cancelled
            if time.monotonic() > last_update + SHORTEST_UPDATE_S:
                last_update = time.monotonic()
                self.progressed.emit(doing, done, total)

        if earlier:
            earlier.join()  # tasks share what they have measured
        value, failure = None, None
        try:
            with watched_by(watch):
                watch(task.doing, 0, 0)
                value = task.work()
        except Cancelled:
            return
        except Exception as error:
            failure = error
        if not task.cancelled.is_set():
            self._ended.emit(task, value, failure)

    def _deliver(self, task: _Task, value: Any, failure: Exception | None) -> None:
        if task is not self._latest:
            return
        self._latest = None
        try:
            notify(failure) if failure else plainly(task.then)(value)
        finally:
            if not self.busy:
                self.idle.emit()


class Command(QObject):
    """Runs `herdimg` itself, so the numbers are the command line's. Killing it is safe: a run resumes."""

    progressed = Signal(str, int, int)
    idle = Signal()

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._process: QProcess | None = None

    @property
    def busy(self) -> bool:
        return self._process is not None

    def start(self, doing: str, arguments: list[str], then: Callable[[], None]) -> None:
        if self.busy:
            raise InputError("A run is under way. Wait for it, or cancel it.")
        process = self._process = QProcess(self)
        environment = QProcessEnvironment.systemEnvironment()
        environment.insert("PYTHONIOENCODING", "utf-8")
        process.setProcessEnvironment(environment)
        process.readyReadStandardOutput.connect(lambda: self._read(process))
        process.finished.connect(lambda *_: self._finish(process, then))
        process.errorOccurred.connect(lambda _: self._note_error(process, then))
        self.progressed.emit(doing, 0, 0)
        process.start(sys.executable, ["-P", "-m", "herdimg", *arguments])

    def cancel(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            process.waitForFinished()
            self.idle.emit()

    def _note_error(self, process: QProcess, then: Callable[[], None]) -> None:
        if process.error() == QProcess.ProcessError.FailedToStart:  # it will never finish
            self._finish(process, then)

    def _read(self, process: QProcess) -> None:
        printed = bytes(process.readAllStandardOutput().data()).decode(errors="replace")
        for done, total in re.findall(r"^(\d+) of (\d+) movies done", printed, re.MULTILINE):
            doing = "Pooling and fitting" if done == total else f"Analysing movie {int(done) + 1} of {total}"
            self.progressed.emit(doing, int(done), int(total) + 1)

    def _finish(self, process: QProcess, then: Callable[[], None]) -> None:
        process.deleteLater()
        if process is not self._process:
            return
        self._process = None
        self.idle.emit()
        complaint = bytes(process.readAllStandardError().data()).decode(errors="replace").strip()
        crashed = process.error() != QProcess.ProcessError.UnknownError or "Traceback" in complaint
        if crashed or process.exitCode() > 1:  # 1: some files failed, which the results list
            last = complaint.splitlines()[-1] if crashed and complaint else complaint.removeprefix("Error: ")
            show_error(last or f"The run stopped ({process.errorString()}), perhaps for lack of memory.")
        else:
            plainly(then)()


def notify(error: Exception) -> None:
    if isinstance(error, InputError | OSError):
        show_error(str(error))
        return
    logging.getLogger("herdimg").error("The plugin failed", exc_info=error)
    show_error(f"herdimg failed ({type(error).__name__}: {error}). This is its own fault: please report it.")


def plainly(action: Callable[..., Any]) -> Callable[..., None]:
    """`action`, with any error shown as a notification and not as a traceback."""

    def guarded(*arguments: Any) -> None:
        try:
            action(*arguments)
        except Exception as error:
            notify(error)

    return guarded
