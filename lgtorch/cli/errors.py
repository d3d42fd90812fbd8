"""How the commands report trouble."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import torch

# What bad input raises. Anything else is a bug of ours, and keeps its traceback.
USER_ERRORS = (ValueError, TypeError, OSError, ImportError, MemoryError, torch.OutOfMemoryError)


def printable(message: object) -> str:
    """One line that any terminal can show. Text from a file cannot break it up or steer it."""
    line = "".join(
        letter if letter.isprintable() else "?" for letter in " ".join(str(message).split())
    )
    encoding = sys.stdout.encoding or "utf-8"
    return line.replace("σ", "sigma").encode(encoding, "replace").decode(encoding)


def tolerate_any_console() -> None:
    """Help texts have letters such as σ, which a Windows console may lack."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(errors="replace")


def say(message: object) -> None:
    print(printable(message), file=sys.stderr)


def explain(error: BaseException) -> str:
    if isinstance(error, torch.OutOfMemoryError):
        return (
            "the GPU ran out of memory; free some, or compute on the CPU (--device cpu, or "
            "--trainer.accelerator cpu); in training, lower --data.batch_size or --data.length"
        )
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    return str(error) or type(error).__name__


@contextmanager
def one_line_errors(program: str) -> Iterator[None]:
    """Turn bad input into one line and exit status 1, unless ``LGTORCH_TRACEBACK`` is set."""
    try:
        yield
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SystemExit(1) from None
    except USER_ERRORS as error:
        if os.environ.get("LGTORCH_TRACEBACK"):
            raise
        say(f"{program}: error: {explain(error)}")
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        say(f"{program}: interrupted")
        raise SystemExit(130) from None
