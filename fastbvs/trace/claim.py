"""The right to write a trace: a lease on a hidden file beside it, which needs no locks from the file system.

A writer renews its lease every second. A newcomer takes it over at once from a process that has died on the
same machine, and from any other once the lease has run out.

A writer that was only stalled may thus be taken for dead, and that does no harm. Each writes only a file that
it made itself, and checks its lease before it names that file and before each commit. A successor takes the
lease and then removes the drafts, so a late attempt to name one fails at the check or at the rename.
"""

import glob
import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import SoftFileLease, Timeout

from fastbvs.data import check_output
from fastbvs.errors import InputError, note

LEASE_SECONDS = 20.0  # filelock demands that all writers of a file agree on this, whatever their release
RENEWALS = 20  # in that time


def lease_file(path: Path) -> Path:
    """It exists while `path` has a writer, and after that writer was killed."""
    target = path.resolve()
    return target.with_name(f".fastbvs-{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]}.lease")


def busy(path: str | Path) -> InputError:
    return InputError(f"{path} is being written by another run. Wait for it, or stop it first.")


class Claim:
    """One writer's lease."""

    def __init__(self, path: str | Path) -> None:
        self.name = str(path)
        self.target = Path(path).resolve()
        self.lease = SoftFileLease(
            lease_file(self.target),
            lease_duration=LEASE_SECONDS,
            heartbeat_interval=LEASE_SECONDS / RENEWALS,
            thread_local=False,
        )

    def acquire(self) -> None:
        """Raise as soon as the holder renews the lease, which shows that it is alive."""
        with suppress(Timeout):
            self.lease.acquire(blocking=False)
            return
        note(f"Waiting up to {LEASE_SECONDS:.0f} s to see whether the last writer of {self.name} is alive.")
        seen = self._last_renewal()
        try:
            self.lease.acquire(1.5 * LEASE_SECONDS, cancel_check=lambda: self._last_renewal() > seen)
        except Timeout:
            if self._last_renewal() > seen:
                raise busy(self.name) from None
            # filelock never takes over an empty file, which a crash can leave, nor an open one on Windows.
            raise InputError(
                f"An earlier run still holds {self.name}, but shows no sign of life. "
                f"If that run has ended, delete {self.lease.lock_file}."
            ) from None

    def _last_renewal(self) -> float:
        try:
            return os.stat(self.lease.lock_file).st_mtime
        except FileNotFoundError:
            return 0.0

    def check(self) -> None:
        """Raise if another writer has taken over."""
        owner = self.lease.owner
        if owner is None or owner.token != self.lease.token:
            raise InputError(
                f"Another run has taken {self.name} over while this one stalled, so this one stops. "
                f"If there is none, go on with `fastbvs resume {self.name}`."
            )

    def remove_leftovers(self) -> None:
        """The markers and the lock of a writer of 0.3.0 or earlier, and then the drafts of any writer."""
        folder, name = self.target.parent, self.target.name
        markers = folder.glob(f"{lease_file(self.target).stem}.*.writer")
        drafts = folder.glob(f".{glob.escape(name[:100])}.????????.part")
        for leftover in (*markers, folder / f".{name}.lock", *drafts):
            with suppress(OSError):  # Windows keeps one that is still open
                leftover.unlink()


@contextmanager
def sole_writer(path: str | Path) -> Iterator[Claim]:
    """Hold the right to write `path`."""
    check_output(path, force=True)
    claim = Claim(path)
    if claim.target.exists() and not claim.target.is_file():
        raise InputError(f"{path} is not an ordinary file. Name a file to write.")
    try:
        claim.acquire()
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Choose another place.") from None
    try:
        claim.remove_leftovers()
        yield claim
    finally:
        claim.lease.release()
