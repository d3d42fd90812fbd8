"""EDF and BDF, in physical units. The header and the annotations stay as they were."""

import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from ..support.samples import Samples
from .meaning.columns import Column, find
from .meaning.roles import is_label
from .recording import (
    NoSignalError,
    Options,
    Output,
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
    with path.open("rb") as start:
        head = start.read(256)
    kind, width = ("BDF", 3) if head[0] == 255 else ("EDF", 2)
    check_size(8 * path.stat().st_size // width, kind)
    with damage(kind), warnings.catch_warnings():
        # It only warns of a file that is cut short. A count of -1 is one that was never filled in.
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", ".*header indicates -1 ")
        read: Any = edfio.read_bdf if kind == "BDF" else edfio.read_edf
        file = read(path.read_bytes(), header_encoding="latin-1")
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
        file.write(output.path)
        return about_clipping(clipped)

    taken = {column.number for column in chosen}
    others = [column.label for column in columns if column.number not in taken]
    notes = [f"left alone: {listed(others)}"] if others else []
    doubts = [] if continuous else ["the recording has pauses; it is treated as if it had none"]
    return Recording(path, parts, write, notes, doubts)


def _scale(channel: Any) -> tuple[float, float]:
    """The gain and the offset that give physical units; without a calibration, 1 and 0."""
    physical = channel.physical_max - channel.physical_min
    if not physical or not (digital := channel.digital_max - channel.digital_min):
        return 1.0, 0.0
    return physical / digital, channel.physical_min - physical / digital * channel.digital_min
