"""Signal files: reading them as people save them, and writing them back in their own form."""

from pathlib import Path

from ..atomic import PathLike
from ..samples import Samples
from . import arrays, audio, table
from .recording import Options, Recording

__all__ = ["Options", "Recording", "check_output", "find_recordings", "read", "write"]

TEXT = (".csv", ".tsv", ".txt", ".dat", ".tab", ".lvm", ".asc")
BINARY = (".npy", ".npz", ".mat", ".wav")
READERS = {
    b"\x93NUMPY": arrays.read_npy,
    b"PK": arrays.read_npz,
    b"MATLAB": arrays.read_mat,
    b"RIFF": audio.read_wav,
    b"RIFX": audio.read_wav,
    b"RF64": audio.read_wav,
}


def read(path: PathLike, options: Options | None = None) -> Recording:
    """Open a file of signals. Its first bytes say what it is."""
    path = Path(path)
    with path.open("rb") as file:
        head = file.read(128)
    if not head:
        raise ValueError("the file is empty")
    suffix = path.suffix.lower()
    for magic, reader in READERS.items():
        if head.startswith(magic) and (suffix in BINARY or b"\0" in head):
            return reader(path, options or Options())
    if suffix in BINARY:
        raise ValueError(f"it is not a {suffix[1:].upper()} file, whatever its name says")
    return table.read_table(path, options or Options())


def find_recordings(folder: Path, passing_over=None) -> list[Path]:
    """The files in ``folder`` that are named like recordings."""
    if not folder.is_dir():
        raise FileNotFoundError(f"there is no folder {folder}")
    files = [path for path in sorted(folder.iterdir()) if path.is_file() and path.name[0] != "."]
    found = [path for path in files if path.suffix.lower() in TEXT + BINARY]
    if not found:
        raise ValueError(f"{folder} holds no recordings ({', '.join(TEXT + BINARY)})")
    return found


def check_output(recording: Recording, path: Path) -> None:
    """Fail now, before any long work, if ``recording`` cannot be written as ``path``."""
    suffix = path.suffix.lower()
    if suffix == ".wav" and recording.kind != ".wav":
        raise ValueError(
            f"cannot write {path}: only a WAV input has a sample rate; use .npy or .csv"
        )
    if suffix not in (*TEXT, *BINARY, recording.path.suffix.lower()):
        raise ValueError(
            f"cannot write {path}: end its name in .csv, .tsv, .txt, {', '.join(BINARY)}"
        )


def write(recording: Recording, denoised: Samples, path: Path) -> list[str]:
    """Write in the input's own form if ``path`` is of its kind. Returns notes for the user."""
    check_output(recording, path)
    suffix = path.suffix.lower()
    kind = suffix if suffix in BINARY else "text" if suffix in TEXT else recording.kind
    if kind == recording.kind:
        return recording.write(denoised, path) or []
    if kind == "text":
        table.write_columns(recording.names, denoised, path)
    elif kind == ".npy":
        arrays.write_npy(denoised, path)
    else:
        arrays.write_variables({"denoised": arrays.squeezed(denoised)}, path, kind)
    return []
