"""How the commands report trouble."""

import errno
import io
import logging
import os
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, suppress
from typing import Any, TextIO

import torch

# What bad input raises. Anything else is a bug of ours, or of a library's.
USER_ERRORS = (ValueError, TypeError, OSError, ImportError, MemoryError, torch.OutOfMemoryError)


def printable(message: object) -> str:
    """One line that any terminal can show. Text from a file cannot break it up or steer it."""
    line = "".join(
        letter if letter.isprintable() else "?" for letter in " ".join(str(message).split())
    )
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return line.replace("σ", "sigma").encode(encoding, "replace").decode(encoding)


def tolerate_any_console() -> None:
    """Help texts have letters such as σ, which a Windows console may lack."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(errors="replace")


def clean_up_on_signals() -> None:
    """Being stopped, or losing the terminal, ends a run as Ctrl-C does; but ``nohup`` holds."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

    def interrupt(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_IGN)  # a shell passes the terminal's on a second time
        raise KeyboardInterrupt

    for number in numbers:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, interrupt)


def say(message: object) -> None:
    _show(printable(message), sys.stderr)


def report(message: object, indent: int = 0) -> None:
    """A line about what was done, on standard output."""
    _show(" " * indent + printable(message), sys.stdout)


def _show(line: str, stream: TextIO | None) -> None:
    """A run goes on when its terminal has been closed."""
    if stream is None:
        return
    try:
        print(line, file=stream)
    except OSError as error:
        if error.errno != errno.EIO:
            raise
        _silence(stream)


def _silence(stream: TextIO) -> None:
    """So that what it still holds does not fail again when Python exits."""
    with open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def _close(stream: TextIO) -> None:
    with suppress(OSError):  # a progress bar may be left in it, for a terminal that is gone
        stream.close()


def explain(error: BaseException) -> str:
    if isinstance(error, torch.OutOfMemoryError):
        return (
            "the GPU ran out of memory; free some, or compute on the CPU (--device cpu, or "
            "--trainer.accelerator cpu); in training, lower --data.batch_size or --data.length"
        )
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError) or "can't allocate memory" in str(error):
        return "there is not enough memory"
    if not isinstance(error, USER_ERRORS):
        return f"unexpected {error!r:.200}; please report it, with LGTORCH_TRACEBACK=1 set"
    return str(error) or type(error).__name__


@contextmanager
def without_library_logs() -> Iterator[None]:
    """Libraries log what they make of an odd file; those in C, straight to descriptor 2."""
    with ExitStack() as stack:
        if not os.environ.get("LGTORCH_TRACEBACK"):
            stack.enter_context(warnings.catch_warnings(action="ignore", category=RuntimeWarning))
            stack.callback(logging.disable, logging.root.manager.disable)
            logging.disable(logging.CRITICAL)
            if (real := sys.__stderr__) is not None:
                real.flush()
                form: Any = {"encoding": real.encoding, "errors": "replace", "buffering": 1}
                stack.callback(_close, ours := open(os.dup(2), "w", **form))  # noqa: SIM115
                stack.callback(os.dup2, ours.fileno(), 2)
                os.dup2(stack.enter_context(open(os.devnull, "wb")).fileno(), 2)
                stack.enter_context(redirect_stderr(ours if sys.stderr is real else sys.stderr))
        yield


@contextmanager
def one_line_errors(program: str) -> Iterator[None]:
    """Turn bad input into one line and exit status 1, unless ``LGTORCH_TRACEBACK`` is set."""
    try:
        yield
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        _silence(sys.stdout)
        raise SystemExit(1) from None
    except USER_ERRORS as error:
        if os.environ.get("LGTORCH_TRACEBACK"):
            raise
        say(f"{program}: error: {explain(error)}")
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        say(f"{program}: interrupted")
        raise SystemExit(130) from None
