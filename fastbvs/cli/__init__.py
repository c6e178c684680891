"""The command line: it parses, calls the library and prints.

Commands import the library inside their bodies, so that `--help` starts at once.
"""

import atexit
import ctypes
import gc
import logging
import os
import sys
import warnings
from importlib import import_module
from typing import Annotated

import typer

from fastbvs.cli.help import COMMAND_SUBJECTS, EXAMPLES, examples
from fastbvs.cli.terminal import any_encoding, plain_output
from fastbvs.errors import InputError
from fastbvs.report.words.flags import as_flags
from fastbvs.version import __version__

# Command name -> module of this package that holds a function of that name.
COMMANDS = {
    "discover": "discover",
    "run": "run",
    "summary": "summary",
    "resume": "run",
    "stability": "summary",
    "export": "summary",
    "prepare": "prepare",
    "signature": "signature",
    "fit": "fit",
    "predict": "predict",
    "calibrate": "predict",
    "validate": "validate",
    "report": "report",
    "simulate": "simulate",
    "study": "study",
    "compare": "compare",
    "demo": "demo",
}


def _tell(message: str) -> None:
    """Print to whatever standard error now is: a progress bar puts its own there, to keep itself below."""
    print(as_flags(message), file=sys.stderr, flush=True)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _tell(record.getMessage())


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fastbvs {__version__}")
        raise typer.Exit


def build_app() -> typer.Typer:
    app = typer.Typer(
        epilog=examples([EXAMPLES["discover"][0], *EXAMPLES["predict"], "discover --help"]),
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",  # Rich's own markup would swallow text in square brackets
    )

    @app.callback()
    def root(
        version: Annotated[
            bool, typer.Option("--version", callback=_show_version, help="Print the version.")
        ] = False,
    ) -> None:
        """Find the few genes that explain an outcome across studies, and a signature that predicts it.

        The method is Bayesian variable selection in probit mixed models.
        """

    for subject, names in COMMAND_SUBJECTS.items():
        for name in names:
            command = getattr(import_module(f"fastbvs.cli.{COMMANDS[name]}"), name)
            app.command(name, rich_help_panel=subject, epilog=examples(EXAMPLES[name]))(command)
    return app


def _collect_less() -> None:
    """The libraries' million objects live to the end, and each full collection would look at them all."""
    gc.set_threshold(10_000, 10, 100)
    atexit.register(gc.freeze)


def _return_freed_memory() -> None:
    """glibc keeps freed blocks of up to 32 MB for the thread that had them, which raises the peak.

    Once that limit is set, it would also return every freed 128 kB at once, and each temporary array would
    then cost new pages.
    """
    trim_threshold, mmap_threshold, arenas = -1, -3, -8  # the numbers of these options in malloc.h
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(mmap_threshold, 8 * 2**20)
        mallopt(trim_threshold, 32 * 2**20)
        mallopt(arenas, os.cpu_count() or 1)


def main(arguments: list[str] | None = None) -> None:
    """Run one command. A user's mistake exits 2 with one message and no traceback."""
    if arguments is None:  # the process is the command's own
        _collect_less()
        _return_freed_memory()
    logger = logging.getLogger("fastbvs")
    usual, level, logger.handlers = logger.handlers, logger.level, [_Notes()]
    logger.setLevel(logging.INFO)
    with warnings.catch_warnings(), any_encoding(), plain_output():
        warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
        try:
            build_app()(arguments, prog_name="fastbvs")
        except (InputError, OSError) as error:
            _tell(f"error: {error}")
            sys.exit(2)
        except MemoryError:
            _tell("error: The memory is full. Use fewer features or --workers, or a larger machine.")
            sys.exit(2)
        finally:
            logger.handlers = usual
            logger.setLevel(level)
