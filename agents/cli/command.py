"""Run a command, and turn its errors into messages and exit codes."""

import os
import shlex
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from importlib import import_module

from twr_gym.checks import InputError

from .. import _text
from .._cancel import handling
from .._files import DISK_FAULTS
from .parser import build_parser


def main(argv: Sequence[str] | None = None) -> int:
    """Exit codes: 0 done, 1 a job, the disk or twr itself failed, 2 bad input, 130 interrupted."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_text.ERRORS)  # a legacy code page has no λ or →
    args = build_parser().parse_args(words)
    args.command_line = shlex.join(["twr", *words])
    try:
        # Imported only now, so that --help and a mistyped flag answer at once.
        module, function = args.handler.split(":")
        handler = getattr(import_module(f".{module}", __package__), function)
        with warnings.catch_warnings(), handling(signal.SIGTERM, signal.default_int_handler):
            warnings.showwarning = _show_warning
            return handler(args) or 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (Exception, KeyboardInterrupt) as error:
        if args.debug:
            traceback.print_exc()
        message, code = _explained(error)
        print(f"twr: {message}", file=sys.stderr)
        return code


def _explained(error: BaseException) -> tuple[str, int]:
    if isinstance(error, KeyboardInterrupt):
        return "interrupted", 130
    if isinstance(error, OSError) and error.errno in DISK_FAULTS:
        return f"could not write {error.filename or 'the output'}: {error.strerror}", 1
    if isinstance(error, OSError) and error.filename:
        return f"error: {error.filename}: {error.strerror}", 2
    if isinstance(error, InputError | OSError):
        return f"error: {error}", 2
    return f"internal error: {error!r}; --debug shows the traceback", 1


def _show_warning(message: object, *_: object, **__: object) -> None:
    print(f"twr: warning: {message}", file=sys.stderr)
