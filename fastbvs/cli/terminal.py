"""Print on any terminal, whatever it can encode, and quote commands for its shell."""

import io
import shlex
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from fastbvs.errors import visible


@contextmanager
def any_encoding() -> Iterator[None]:
    """Print an escape sequence for any character that the standard streams cannot encode."""
    streams = [stream for stream in (sys.stdout, sys.stderr) if isinstance(stream, io.TextIOWrapper)]
    usual = [(stream.encoding, stream.errors) for stream in streams]
    for stream in streams:
        stream.reconfigure(errors="backslashreplace")
    try:
        yield
    finally:
        for stream, (encoding, errors) in zip(streams, usual, strict=True):
            with suppress(OSError, ValueError):  # a pipe that its reader has closed
                stream.reconfigure(encoding=encoding, errors=errors)


@contextmanager
def plain_output() -> Iterator[None]:
    """Spell out the control characters of whatever is printed, such as the names in a model's file."""
    stream = sys.stdout
    if not isinstance(stream, io.TextIOWrapper):
        yield
        return
    write = stream.write
    vars(stream)["write"] = lambda text: write(visible(text))
    try:
        yield
    finally:
        del vars(stream)["write"]


def shell_line(words: Sequence[str]) -> str:
    """A command to paste. The shells of Windows do not share the single quotes of the others."""
    return subprocess.list2cmdline(words) if sys.platform == "win32" else shlex.join(words)
