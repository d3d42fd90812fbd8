"""WFDB records, as on PhysioNet: named by their header, and in physical units.

The header is copied with a few new fields: wfdb would drop every letter beyond ASCII, such as µ.
"""

import re
from codecs import BOM_UTF8
from collections import defaultdict
from pathlib import Path

import numpy as np
import wfdb

from ..support.samples import Samples
from .folders import signal_files
from .kinds import named
from .meaning.columns import Column, find
from .output import Contents, Output
from .recording import (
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

# The bits of each format that wfdb can write. A record in any other is written in 32.
BITS = {"80": 8, "212": 12, "16": 16, "24": 24, "32": 32, "508": 8, "516": 16, "524": 24}
HEADER = "its header"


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
        forms = [form if form in BITS else "32" for form in record.fmt]
        values, digital, clipped = list(physical), [], 0
        for numbers, result in zip(by_rate.values(), results, strict=True):
            for number, signal in zip(numbers, whole(result), strict=True):
                values[number] = signal
        for k, signal in enumerate(values):
            most = 2 ** (BITS[forms[k]] - 1) - 1  # one less than its negative marks a gap
            levels, count = rounded(signal * record.adc_gain[k] + record.baseline[k], -most, most)
            digital.append(np.nan_to_num(levels, nan=-most - 1).astype(np.int64))
            output.expected.add(f"signal {k}", digital[k])
            clipped += count
        name = re.sub(r"[^\w-]", "_", output.target.stem, flags=re.ASCII)
        files = {old: f"{name}{f'_{k + 1}' * bool(k)}.dat" for k, old in enumerate(names)}
        if output.target.exists() and output.target.samefile(path):
            files = {old: old for old in names}
        else:
            for file in map(output.target.with_name, files.values()):
                if file.exists() and _is_foreign(file, output.target, companions):
                    raise ValueError(f"the record would replace {file}; choose another name")
        for old, new in files.items():
            own = [k for k, one in enumerate(record.file_name) if one == old]
            rates, file = [record.samps_per_frame[k] for k in own], output.beside(new)
            try:
                wfdb.Record(
                    e_d_signal=[digital[k].copy() for k in own],
                    file_name=[new] * len(own),
                    fmt=[forms[k] for k in own],
                    samps_per_frame=rates,
                ).wr_dat_files(expanded=True, write_dir=str(file.parent))
            except Exception as error:
                raise ValueError(f"cannot write it as WFDB ({error}); write .npz") from error
            if offset := record.byte_offset[own[0]]:  # such as the header of a MAT file
                with path.with_name(old).open("rb") as before:
                    file.write_bytes(before.read(offset) + file.read_bytes())
        output.path.write_bytes(text := _header(path, name, files, forms, digital))
        output.expected.add(HEADER, text)
        return about_clipping(clipped)

    beside = (file for file in path.parent.iterdir() if file.stem == path.stem and not named(file))
    others = sorted(file.name for file in beside if file != path and file not in companions)
    notes = [f"not copied, and valid for the result too: {listed(others)}"] if others else []
    return Recording(path, parts, write, notes, companions=companions, contents=_contents)


def _contents(path: Path) -> Contents:
    yield HEADER, path.read_bytes()
    record = wfdb.rdrecord(
        str(path.absolute().with_suffix("")), physical=False, smooth_frames=False
    )
    for k, signal in enumerate(record.e_d_signal):
        yield f"signal {k}", signal.astype(np.int64)


def _header(
    path: Path, name: str, files: dict[str, str], forms: list[str], digital: list[np.ndarray]
) -> bytes:
    """With the new names, and for each signal its format, no skew, its start and its checksum."""
    lines = [re.split(rb"(\S+)", line) for line in path.read_bytes().splitlines(keepends=True)]
    first, *rest = (
        line for line in lines if len(line) > 1 and line[1].lstrip(BOM_UTF8)[:1] != b"#"
    )
    first[1] = name.encode()
    for line, form, signal in zip(rest, forms, digital, strict=False):
        words = line[1::2]
        words[0] = files[words[0].decode()].encode()
        words[1] = form.encode() + re.sub(rb"^\d+|:\d+", b"", words[1])
        for place, number in (5, signal[0]), (6, (signal.sum() + 32768) % 65536 - 32768):
            if place < len(words) and re.fullmatch(rb"-?\d+", words[place]):
                words[place] = b"%d" % number
        line[1::2] = words
    return b"".join(b"".join(line) for line in lines)


def _is_foreign(file: Path, header: Path, inputs: list[Path]) -> bool:
    """Whether ``file`` is the input's, or else no part of the record that ``header`` replaces."""
    replaced = header.exists() and file.name in signal_files(header)
    return not replaced or any(file.samefile(other) for other in inputs)
