"""WFDB records, as on PhysioNet: named by their header, and in physical units."""

import copy
import re
import shutil
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import wfdb

from ..support.samples import Samples
from .folders import signal_files
from .kinds import named
from .meaning.columns import Column, find
from .recording import (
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

# The bits of each format that wfdb can write. A record in any other is written in 32.
BITS = {"80": 8, "212": 12, "16": 16, "24": 24, "32": 32, "508": 8, "516": 16, "524": 24}


def read_wfdb(path: Path, options: Options) -> Recording:
    check_size(path.stat().st_size, "a WFDB header", 1 << 20)
    names, stem = signal_files(path), str(path.absolute().with_suffix(""))
    if strange := [name for name in names if not re.fullmatch(r"[\w-]+(\.\w+)*|~", name)]:
        raise ValueError(f"its header names {strange[0]!r:.60}, which is not a file beside it")
    with damage("WFDB"):
        header = wfdb.rdheader(stem)
    if isinstance(header, wfdb.MultiRecord):
        raise ValueError("it is a record of several segments; give their headers, or the folder")
    companions = [path.with_name(name) for name in names]
    for file in companions:
        if not file.is_file() or file.resolve().parent != path.resolve().parent:
            raise ValueError(f"its header names {file.name}, which is not a file beside it")
    with damage("WFDB"):
        stated = (header.sig_len or 0) * sum(header.samps_per_frame)
    check_size(max(8 * stated, 4 * sum(file.stat().st_size for file in companions)), "WFDB")
    with damage("WFDB"):
        record = wfdb.rdrecord(stem, physical=False, smooth_frames=False)
        physical = record.dac(expanded=True)
    columns = [Column(k, name or f"signal {k}") for k, name in enumerate(record.sig_name)]
    asked, by_rate, parts = find(columns, options.columns), defaultdict(list), []
    for column in asked or [one for one in columns if np.isfinite(physical[one.number]).any()]:
        by_rate[record.fs * record.samps_per_frame[column.number]].append(column.number)
    if not by_rate:
        raise ValueError("all its samples are marked as missing")
    for rate, numbers in by_rate.items():
        signals = np.stack([physical[k] for k in numbers])
        parts.append(Part(signals, [columns[k].label for k in numbers], signals.dtype, rate))

    def write(results: list[Samples], output: Output) -> list[str]:
        new, name, clipped = copy.deepcopy(record), re.sub(r"[^\w-]", "_", output.target.stem), 0
        same = all(one in BITS for one in record.fmt) and len(set(record.fmt)) == 1
        form, values = record.fmt[0] if same else "32", list(physical)
        for numbers, result in zip(by_rate.values(), results, strict=True):
            for number, signal in zip(numbers, whole(result), strict=True):
                values[number] = signal
        most = 2 ** (BITS[form] - 1) - 1  # one less than its negative marks a gap
        for k, signal in enumerate(values):
            levels, count = rounded(signal * new.adc_gain[k] + new.baseline[k], -most, most)
            new.e_d_signal[k] = np.nan_to_num(levels, nan=-most - 1).astype(np.int64)
            clipped += count
        own = output.target.exists() and output.target.samefile(path)
        files = record.file_name if own else [f"{name}.dat"] * record.n_sig
        for file in map(output.target.with_name, set(files)):
            if not own and file.exists() and _is_foreign(file, output.target, companions):
                raise ValueError(f"the record would replace {file}; choose another name")
        new.record_name, new.file_name, new.fmt = name, files, [form] * record.n_sig
        new.skew, new.byte_offset = [None] * record.n_sig, [None] * record.n_sig
        new.init_value = [int(signal[0]) for signal in new.e_d_signal]
        new.checksum = new.calc_checksum(expanded=True)
        with tempfile.TemporaryDirectory(prefix=".partial", dir=output.path.parent) as folder:
            try:
                new.set_defaults()
                new.wrsamp(expanded=True, write_dir=folder)
            except Exception as error:
                raise ValueError(f"cannot write it as WFDB ({error}); write .npz") from error
            for file_name in set(files):
                shutil.move(Path(folder, file_name), output.beside(file_name))
            shutil.move(Path(folder, f"{name}.hea"), output.path)
        return about_clipping(clipped)

    beside = (file for file in path.parent.iterdir() if file.stem == path.stem and not named(file))
    others = sorted(file.name for file in beside if file != path and file not in companions)
    notes = [f"not copied, and valid for the result too: {listed(others)}"] if others else []
    return Recording(path, parts, write, notes, companions=companions)


def _is_foreign(file: Path, header: Path, inputs: list[Path]) -> bool:
    """Whether ``file`` is the input's, or else no part of the record that ``header`` replaces."""
    replaced = header.exists() and file.name in signal_files(header)
    return not replaced or any(file.samefile(other) for other in inputs)
