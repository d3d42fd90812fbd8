"""EDF and BDF, in physical units. The header and the annotations stay as they were."""

import io
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from ..support.samples import Samples
from .meaning.columns import Column, find
from .meaning.roles import is_label
from .output import Contents, Output
from .recording import (
    NoSignalError,
    Options,
    Part,
    Recording,
    about_clipping,
    check_size,
    damage,
    listed,
    rounded,
    whole,
)


def read_edf(path: Path, options: Options) -> Recording:
    kind, width = _kind(path)
    check_size(8 * path.stat().st_size // width, kind)
    with damage(kind):
        file = _decoded(path)
        channels, continuous = file.signals, file.is_continuous
        columns = [Column(k, one.label, one.digital) for k, one in enumerate(channels)]
        scales = [_scale(one) for one in channels]
    chosen = find(columns, options.columns) or [
        column for column in columns if not is_label(column)
    ]
    by_rate = defaultdict(list)
    for column in chosen:
        if len(channels[column.number].digital):
            by_rate[channels[column.number].sampling_frequency].append(column.number)
    if not by_rate:
        raise NoSignalError("it holds no signals but events and constants; see --column")
    parts = []
    for rate, numbers in by_rate.items():
        signals = np.stack([channels[k].digital * scales[k][0] + scales[k][1] for k in numbers])
        parts.append(Part(signals, [columns[k].label for k in numbers], signals.dtype, rate))

    def write(results: list[Samples], output: Output) -> list[str]:
        clipped = 0
        for numbers, result in zip(by_rate.values(), results, strict=True):
            for number, values in zip(numbers, whole(result), strict=True):
                channel, (gain, offset) = channels[number], scales[number]
                old = channel.digital  # some recorders exceed the range that they state
                low, high = min(channel.digital_min, old.min()), max(channel.digital_max, old.max())
                old[:], count = rounded((values - offset) / gain, low, high)
                clipped += count
                output.expected.add(f"channel {number}", old)
        file.write(data := io.BytesIO())  # given a file, it would miss a full disk
        output.path.write_bytes(data.getbuffer())
        return about_clipping(clipped)

    taken = {column.number for column in chosen}
    others = [column.label for column in columns if column.number not in taken]
    notes = [f"left alone: {listed(others)}"] if others else []
    doubts = [] if continuous else ["the recording has pauses; it is treated as if it had none"]
    return Recording(path, parts, write, notes, doubts, contents=_contents)


def _kind(path: Path) -> tuple[str, int]:
    """Its name, and the bytes of a sample."""
    with path.open("rb") as file:
        return ("BDF", 3) if file.read(1) == b"\xff" else ("EDF", 2)


def _decoded(path: Path) -> Any:
    read: Any = edfio.read_bdf if _kind(path)[0] == "BDF" else edfio.read_edf
    # It only warns of a file that is cut short. A count of -1 is one that was never filled in.
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", ".*header indicates -1 ")
        return read(path.read_bytes(), header_encoding="latin-1")


def _contents(path: Path) -> Contents:
    file = _decoded(path)
    with path.open("rb") as start:
        header = start.read(file.bytes_in_header_record)
    yield "its header", header[:236] + header[244:]  # between them is the count of records
    for number, channel in enumerate(file.signals):
        yield f"channel {number}", channel.digital
    try:
        yield "its annotations", file.annotations
    except ValueError:  # they are copied as bytes, also where they are not UTF-8
        return


def _scale(channel: Any) -> tuple[float, float]:
    """The gain and the offset that give physical units; without a calibration, 1 and 0."""
    physical = channel.physical_max - channel.physical_min
    if not physical or not (digital := channel.digital_max - channel.digital_min):
        return 1.0, 0.0
    return physical / digital, channel.physical_min - physical / digital * channel.digital_min
