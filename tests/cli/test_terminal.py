"""A terminal that is closed during a run."""

import errno
import io
import signal
import sys

import pytest

from lgtorch.cli.errors import clean_up_on_signals, report, say
from lgtorch.formats import Output

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGHUP"), reason="there is no such signal")


@pytest.fixture(autouse=True)
def _handlers_come_back():
    before = {number: signal.getsignal(number) for number in (signal.SIGHUP, signal.SIGTERM)}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


def test_a_hang_up_leaves_no_scratch_files(tmp_path):
    signal.signal(signal.SIGHUP, lambda *_: None)
    clean_up_on_signals()
    with pytest.raises(KeyboardInterrupt), Output(tmp_path / "a.npy"):
        signal.raise_signal(signal.SIGHUP)
    assert list(tmp_path.iterdir()) == []


def test_under_nohup_the_run_goes_on():
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    clean_up_on_signals()
    assert signal.getsignal(signal.SIGHUP) == signal.SIG_IGN


def test_messages_to_a_terminal_that_is_gone_are_dropped(tmp_path, monkeypatch):
    class Gone(io.TextIOWrapper):
        def write(self, text):
            raise OSError(errno.EIO, "Input/output error")

    with Gone((tmp_path / "terminal").open("wb")) as gone, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", gone)
        patch.setattr(sys, "stderr", None)
        report("done")
        say("a warning")
        gone.buffer.write(b"what Python flushes as it exits")
    assert (tmp_path / "terminal").read_bytes() == b""
