"""The bytes of a file, expanded and held to the limits as they are read."""

import bz2
import gzip
import io
import lzma
import os
import zlib
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fastbvs.data import limits
from fastbvs.errors import InputError

CHUNK = 2**20
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_SAMPLED = 2**15  # bytes of each chunk, from which the rest of the file is judged


@dataclass(frozen=True)
class Quota:
    """A file with more than `most` of the byte `mark` is surely past `limit` of `what`."""

    mark: bytes
    most: float
    limit: int
    what: str


class Meter(io.RawIOBase):
    """Counts the bytes as they are expanded, since no header of a compressed file can be trusted for that.

    Parsing is a hundred times slower than counting. So once a file seems on its way past a quota, it is
    counted to its end, and refused then. An ordinary file is never read twice.
    """

    def __init__(self, path: Path, file: io.BufferedReader, stack: ExitStack, foresee: bool = True) -> None:
        self.path, self.file, self.count, self.sample = path, file, 0, b""
        opener = next((way for magic, way in _COMPRESSIONS.items() if file.peek(8).startswith(magic)), None)
        self.stream = stack.enter_context(opener(file)) if opener else file
        self.size = os.fstat(file.fileno()).st_size if foresee and file.seekable() else 0
        self.quotas = [Quota(b"", limits.MAX_BYTES, limits.MAX_BYTES, "bytes")] if opener else []

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            size = self.stream.readinto(buffer)
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise InputError(
                f"{self.path} is damaged or cut short ({error}). Copy or download it again."
            ) from None
        self.count += size
        limits.check_expansion(
            self.path, self.file.tell() if self.file.seekable() else self.count, self.count
        )
        if size and self.size:
            self.sample = bytes(buffer[max(0, size - _SAMPLED) : size])
            self._look_ahead()
        return size

    def watch(self, quota: Quota) -> None:
        if self.size and self.sample:
            self.quotas.append(quota)
            self._look_ahead()

    def _look_ahead(self) -> None:
        whole = self.count * self.size / self.file.tell()
        for quota in [quota for quota in self.quotas if whole > quota.most / 2]:
            if whole * self.sample.count(quota.mark) / len(self.sample) > quota.most / 2:
                self.quotas.remove(quota)
                self._count(quota)

    def _count(self, quota: Quota) -> None:
        chunk, total = np.empty(CHUNK // 4, np.uint8), 0
        with ExitStack() as stack:
            again = Meter(self.path, stack.enter_context(self.path.open("rb")), stack, foresee=False)
            while size := again.readinto(chunk.data):
                total += int(np.count_nonzero(chunk[:size] == quota.mark[0])) if quota.mark else size
                if total > quota.most:
                    raise limits.past_limit(self.path, quota.limit, quota.what)
