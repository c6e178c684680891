"""The ways in which fastbvs speaks up: an error, a doubt, a warning and a note."""

import logging
import re
import sys
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

# What the data can give cause to doubt. docs/inputs.md says what each covers.
CHECKS = ("batch", "event", "missing", "units", "tissue", "features", "scale", "level", "held-out")

# Control characters but the tab and the line feed, and those that reorder the text around them.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_checked: ContextVar[frozenset[str]] = ContextVar("checked", default=frozenset())
_sieve: ContextVar[Callable[[str], bool] | None] = ContextVar("sieve", default=None)


def visible(text: str) -> str:
    """The text with its control characters spelt out, as in `\\x1b`, so that no terminal obeys them."""
    if text.isprintable():
        return text
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


class InputError(ValueError):
    """A mistake that the user can mend. The message names the place, the cause and the remedy."""

    def __str__(self) -> str:
        return visible(super().__str__())


class FastbvsWarning(UserWarning):
    """The work goes on, but the result may not be what the user wants."""


@contextmanager
def checked(*subjects: str) -> Iterator[None]:
    """Within this block, take the data as they are in these respects, which you have checked.

    A refusal names its subject, such as "scale" or "batch".
    """
    for subject in subjects:
        check_choice("What is checked", subject, CHECKS)
    token = _checked.set(_checked.get().union(subjects))
    try:
        yield
    finally:
        _checked.reset(token)


def is_checked(subject: str) -> bool:
    return subject in _checked.get()


def doubt(subject: str, problem: str) -> None:
    """Refuse data that would very likely give a wrong result, unless the user has `checked` them."""
    if not is_checked(subject):
        raise InputError(f'{problem} If all is as it should be, go on with `fastbvs.checked("{subject}")`.')
    warn(problem)


def left_as_is(subject: str) -> str:
    """Ends the note on a change that `checked` would prevent."""
    return f'To prevent that, use `fastbvs.checked("{subject}")`.'


def warn(message: str) -> None:
    """Issue a `FastbvsWarning`, from the line of the user's program that called fastbvs."""
    if not _is_news(message := visible(message)):
        return
    if (heard := _collected.get()) is None:
        warnings.warn(message, FastbvsWarning, stacklevel=_depth_of_call() + 1)
    elif message not in heard:
        heard.append(message)


def _depth_of_call() -> int:
    """The number of frames from the caller's up to the outermost one of this package."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe(1))]
    return max(depth for depth, name in enumerate(modules, 1) if name.partition(".")[0] == "fastbvs")


def note(message: str) -> None:
    """Say what was done to the data. The command line prints notes; a program enables the logger."""
    if _collected.get() is None and _is_news(message := visible(message)):
        logging.getLogger("fastbvs").info(message)


def _is_news(message: str) -> bool:
    return (sieve := _sieve.get()) is None or sieve(message)


@contextmanager
def sifted(is_news: Callable[[str], bool]) -> Iterator[None]:
    """Drop the notes and warnings of this thread that are not news."""
    token = _sieve.set(is_news)
    try:
        yield
    finally:
        _sieve.reset(token)


def each_once() -> AbstractContextManager[None]:
    """Drop what this thread has said already, also where it comes again after words such as "In 3 folds:"."""
    said: list[str] = []

    def is_news(message: str) -> bool:
        if _collected.get() is not None:  # whoever listens decides what to pass on
            return True
        if news := not message.endswith(tuple(said)):
            said.append(message)
        return news

    return sifted(is_news)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Collect this thread's warnings, each once, and drop its notes.

    `warnings.catch_warnings` would act on the whole process, and so on jobs that run side by side.
    """
    heard: list[str] = []
    token = _collected.set(heard)
    try:
        yield heard
    finally:
        _collected.reset(token)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run. `trace` holds the draws so far."""

    def __init__(self, trace: Any) -> None:
        super().__init__("The run was interrupted, and its draws so far are saved.")
        self.trace = trace


def check_choice(name: str, value: object, choices: tuple[Any, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")


@contextmanager
def within_fold(name: str, heard: Counter[str]) -> Iterator[None]:
    """Drop the notes of a fold's many runs, count their warnings, and name the fold in an error.

    The data as a whole have been checked, so a doubt about a part of them stops nothing.
    """
    try:
        with collected_warnings() as warned, checked(*CHECKS):
            yield
    except InputError as error:
        raise InputError(f"With fold {name!r} held out: {error}") from None
    heard.update(warned)
