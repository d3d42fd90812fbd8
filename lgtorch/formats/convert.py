"""Writing the denoised signals alone, as a new file of another kind."""

import csv
import io
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..support.samples import Samples
from . import kinds
from .archive import archive_contents
from .audio import SUBTYPES, encode, sound_contents
from .mat import mat_contents
from .npy import npy_contents, write_npy, write_npz
from .output import BYTES, Output, file_bytes
from .recording import Part, Recording, blocks, check_size, listed, whole
from .text.cells import is_formula, opened

ADVICE = "end its name as the input's, or in .csv, .tsv, .txt, .npy, .npz or .mat"
CONTENTS: dict[str, Any] = {
    "text": file_bytes,
    "NPY": npy_contents,
    "NPZ": archive_contents,
    "MAT": mat_contents,
}


def converted(recording: Recording, kind: str, target: Path) -> Recording:
    if kind in kinds.SOUND and recording.kind not in kinds.SOUND:
        raise ValueError(f"cannot write {target}: only a sound input gives sound; {ADVICE}")
    if kind not in (*CONTENTS, *kinds.SOUND):
        raise ValueError(f"cannot write {target} from a {recording.kind} file; {ADVICE}")
    if kind in ("text", "NPY"):
        recording = _of_one_kind(recording, kind, target)
    from_table = all(part.order for part in recording.parts)
    if len(recording.parts) > 1 and kind not in ("NPZ", "MAT") and not from_table:
        raise ValueError(
            f"cannot write {target}: the signals differ in length or rate; end its name as the "
            "input's, or in .npz or .mat, or choose some with --column"
        )
    write, contents = partial(_write, recording, kind), CONTENTS.get(kind, sound_contents)
    recording = replace(recording, losses=_losses(recording, kind), rounds=kind in kinds.SOUND)
    return replace(recording, write=write, contents=contents, converted=True)


def _of_one_kind(recording: Recording, kind: str, target: Path) -> Recording:
    """Text holds no complex signals, and an NPY file none beside real ones."""
    real = [part for part in recording.parts if part.dtype.kind != "c"]
    others = [name for part in recording.parts if part.dtype.kind == "c" for name in part.names]
    if not others or (kind == "NPY" and not real):
        return recording
    if not real:
        raise ValueError(
            f"cannot write {target}: text holds no complex signals; end its name as the input's, "
            "or in .npy, .npz or .mat"
        )
    warning = f"left out, as they are complex: {listed(others)}; .npz and .mat hold both kinds"
    return replace(recording, parts=real, warnings=[*recording.warnings, warning])


def _losses(recording: Recording, kind: str) -> list[str]:
    if kind in kinds.SOUND:
        return ["the input's tags and other metadata"]
    plain = recording.kind == "NPY" and not any("left alone" in note for note in recording.notes)
    return [] if plain else ["all but the denoised signals"]


def _write(recording: Recording, kind: str, results: list[Samples], output: Output) -> list[str]:
    if kind in kinds.SOUND:
        return encode(results[0], output, int(recording.parts[0].rate or 0), *SUBTYPES[kind])
    if len(results) > 1 and kind in ("text", "NPY"):
        part = _padded(recording, results)
        _write(replace(recording, parts=[part]), kind, [part.signals], output)
        return ["the shorter signals end in NaN"]
    if kind == "text":
        _write_columns(recording.names, results[0], output)
    elif kind == "NPY":
        write_npy(results[0], output)
    else:
        names = ["denoised", *(f"denoised{number}" for number in range(2, len(results) + 1))]
        arrays = (rows[0] if len(rows) == 1 else rows for rows in map(whole, results))
        _write_variables(dict(zip(names, arrays, strict=True)), output, kind)
    return []


def _padded(recording: Recording, results: list[Samples]) -> Part:
    """The signals of a table, in its order and at one length."""
    order = np.argsort([place for part in recording.parts for place in part.order])
    shape = len(order), max(result.shape[1] for result in results)
    check_size(8 * shape[0] * shape[1], "signals of several lengths")
    padded = np.full(shape, np.nan, np.result_type(*(part.dtype for part in recording.parts)))
    for row, signal in enumerate(signal for result in results for signal in whole(result)):
        padded[row, : len(signal)] = signal
    names = recording.names
    return Part(padded[order], [names[row] for row in order], padded.dtype)


def _write_variables(variables: dict[str, np.ndarray], output: Output, kind: str) -> None:
    if kind == "NPZ":
        write_npz(None, variables, output)
        return
    from scipy.io import savemat

    if any(values.nbytes >= 1 << 31 for values in variables.values()):
        raise ValueError("the result is too large for a MAT file; write .npy instead")
    with output.path.open("wb") as file:
        savemat(file, variables, oned_as="column")
    for name, values in variables.items():
        wide = complex if values.dtype.kind == "c" else float
        stored = values if values.real.dtype == np.float32 else values.astype(wide)
        output.expected.add(name, stored.reshape(len(stored), -1))


def _write_columns(names: list[str], denoised: Samples, output: Output) -> None:
    separator = "," if kinds.suffix_of(output.target) == ".csv" else "\t"
    header: Any = [["'" + name if is_formula(name) else name for name in names]]
    cells: Any = (block.T.astype(str) for _, block in blocks(denoised))
    with opened(output, "wb") as file:
        for rows in chain([header], cells):
            text = io.StringIO(newline="")
            csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
            file.write(data := text.getvalue().encode("utf-8", "surrogateescape"))
            output.expected.add(BYTES, data)
