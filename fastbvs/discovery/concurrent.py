"""The stages of `discover` that go on side by side, and the one display of their progress.

The validation's folds need nothing from the main run, so they start with it.
"""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from queue import Empty, SimpleQueue

from fastbvs.discovery.folder import Folder
from fastbvs.errors import CHECKS, checked, collected_warnings, note, warn
from fastbvs.prediction.validation import Validation
from fastbvs.prediction.validation.one_fold import Record
from fastbvs.sampling.run.driver import Report

POLL_SECONDS = 0.25  # on Windows, Ctrl-C cannot end a wait
# The time that each step takes, in folds. The main run adds its iterations, and the validation its folds.
WORK = {"reading": 1.0, "run": 1.0, "genes": 1.0, "validation": 0.0, "report": 1.5}
ITERATIONS_PER_FOLD = 10_000
TICKS = 1000  # for each fold's worth of work


class ConcurrentValidation:
    """Calls `validate` in another thread, which leaves all writing and speaking to the caller's.

    validate: lacks only its `store`, `progress`, `turns` and `stop`.
    at_once: the jobs for which there are cores and memory. The caller is one, until it asks for the `result`.
    """

    def __init__(
        self,
        validate: Callable[..., Validation],
        folder: Folder | None,
        progress: Callable[[int, int], None],
        at_once: int,
    ) -> None:
        self._validate, self._folder, self._progress = validate, folder, progress
        self._stored = dict(folder.record.folds) if folder else {}
        self._pending: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._turns, self._stop = threading.Semaphore(at_once - 1), threading.Event()
        self._overlaps = at_once > 1
        self._outcome: Validation | BaseException | None = None
        threading.Thread(target=self._work, name="fastbvs-validation", daemon=True).start()

    def _work(self) -> None:
        outcome: Validation | BaseException
        with collected_warnings() as heard, checked(*CHECKS):  # the caller has judged the data
            try:
                outcome = self._validate(store=self, progress=self._tell, turns=self._turns, stop=self._stop)
            except BaseException as error:  # `result` raises it
                outcome = error
        for message in heard:
            self._pending.put(partial(warn, message))
        self._pending.put(partial(setattr, self, "_outcome", outcome))

    def get(self, fold: str) -> Record | None:
        return self._stored.get(fold)

    def __setitem__(self, fold: str, record: Record) -> None:
        if self._folder is not None:
            self._pending.put(partial(self._folder.keep_fold, fold, record))

    def _tell(self, done: int, total: int) -> None:
        self._pending.put(partial(self._progress, done, total))

    @property
    def is_busy(self) -> bool:
        """Whether folds are running now, so that the caller may as well get on with other work."""
        self.attend()
        return self._overlaps and self._outcome is None

    def attend(self) -> None:
        """Store and show the folds that have finished since the last call."""
        while not self._pending.empty():
            self._pending.get()()

    def result(self) -> Validation:
        """Give the caller's turn to the folds, and wait for them."""
        self._turns.release()
        while self._outcome is None:
            with suppress(Empty):
                self._pending.get(timeout=POLL_SECONDS)()
        if isinstance(self._outcome, BaseException):
            raise self._outcome
        return self._outcome

    def close(self) -> None:
        """Keep the folds that are finished, and give up the others."""
        self.attend()
        self._stop.set()


@dataclass
class JobProgress:
    """Turns the progress of each step into that of the job. `report` shows it."""

    report: Report
    work: dict[str, float] = field(default_factory=WORK.copy)
    done: dict[str, float] = field(default_factory=dict)
    step: str = "reading"

    @property
    def _title(self) -> str:
        return f"Step {list(WORK).index(self.step) + 1} of {len(WORK)}"

    def begin(self, step: str, words: str) -> None:
        """All the steps before this one are done."""
        self.step = step
        self.done |= {name: self.work[name] for name in list(WORK)[: list(WORK).index(step)]}
        note(f"{self._title}: {words}.")
        self.show(step)

    def show(self, phase: str) -> None:
        done, total = (round(TICKS * sum(part.values())) for part in (self.done, self.work))
        self.report(done, total, f"{self._title}, {phase}")

    def of_run(self, done: int, planned: int, phase: str) -> None:
        """The run plans more iterations whenever it falls short of its precision."""
        self.work["run"] = WORK["run"] + planned / ITERATIONS_PER_FOLD
        self.done["run"] = bool(done) * (WORK["run"] + done / ITERATIONS_PER_FOLD)
        self.show(phase)

    def of_folds(self, done: int, total: int) -> None:
        self.work["validation"], self.done["validation"] = total, done
        if self.step == "validation":
            self.show(f"{done} of {total} folds")
