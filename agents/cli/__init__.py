"""The `twr` command."""

import os
import shlex
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from .. import _text
from .parser import build_parser

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Exit codes: 0 done, 1 some job failed, 2 bad input, 130 interrupted."""
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_text.ERRORS)  # a legacy code page has no λ or →
    args = build_parser().parse_args(words)
    args.command_line = shlex.join(["twr", *words])
    try:
        # Imported only now, so that --help and a mistyped flag answer at once.
        module, function = args.handler.split(":")
        handler = getattr(import_module(f".{module}", __name__), function)
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return handler(args) or 0
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError) as error:
        named = isinstance(error, OSError) and error.filename
        print(
            "twr: error:", f"{named}: {getattr(error, 'strerror', '')}" if named else error, file=sys.stderr
        )
        return 2
    except KeyboardInterrupt:
        print("twr: interrupted", file=sys.stderr)
        return 130


def _show_warning(message: object, *_: object, **__: object) -> None:
    print(f"twr: warning: {message}", file=sys.stderr)
