"""Which files of a folder are recordings."""

import re
from pathlib import Path

from . import images, kinds
from .recording import NoSignalError, listed

# Beside files with these endings, one of any other that cannot be used is taken for a stray.
BASIC = (*kinds.TEXT.suffixes, ".npy", ".npz", ".mat", ".wav")
_PROSE = re.compile(r"(read ?_?me|licen[cs]e|copying|credits|changelog|sha\d*sums)\b", re.I)


class Folder:
    """``files`` are named like recordings, and ``passed_over`` says what else is there.

    Images are taken only where there are no signal files, whose pictures they might be.
    """

    def __init__(self, folder: Path) -> None:
        if not folder.is_dir():
            raise FileNotFoundError(f"there is no folder {folder}")
        visible = (one for one in sorted(folder.iterdir()) if one.name[0] != ".")
        present = [one for one in visible if one.is_file() or kinds.is_store(one)]
        headers = [path for path in present if path.suffix.lower() == ".hea"]
        claimed = {name for header in headers for name in signal_files(header)}
        present = [path for path in present if path.name not in claimed]
        self.files = [path for path in present if kinds.named(path) and not _PROSE.match(path.name)]
        self.files = self.files or [path for path in present if images.named(path)]
        if not self.files:
            for path in present[:1]:
                try:
                    images.is_image(path)
                except ValueError as error:
                    raise ValueError(f"{path}: {error}") from None
            known = dict.fromkeys(kind.suffixes[0] for kind in kinds.KINDS)
            raise ValueError(
                f"{folder} holds no recordings (.csv, .txt, {', '.join(known)}) or images"
            )
        others = [path.name for path in present if path not in set(self.files)]
        self.passed_over = [f"passed over {listed(others)} in {folder}"] if others else []
        if kinds.named(self.files[0]) and any(map(images.named, present)):
            self.passed_over[0] += f"; to denoise its images, name them, as in {folder / '*.png'}"

    def is_stray(self, path: Path, error: Exception) -> bool:
        """Whether a file that failed was probably never meant to be one of the recordings."""
        if isinstance(error, NoSignalError):
            return len(self.files) > 1
        basic = [one for one in self.files if one.suffix.lower() in BASIC]
        return bool(basic) and path not in basic


def signal_files(header: Path) -> list[str]:
    """The files that a WFDB header names."""
    with header.open(errors="replace") as file:
        lines = [line.split() for line in file.read(1 << 20).splitlines()]
    return list(dict.fromkeys([words[0] for words in lines if words and words[0][0] != "#"][1:]))
