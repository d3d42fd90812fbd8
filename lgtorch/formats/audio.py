"""WAV files. Samples are read on the scale where full range is ±1."""

from pathlib import Path

import numpy as np

from ..samples import Samples
from .columns import Column, find
from .recording import Options, Recording, blocks

BITS = {"PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}


class _Channels:
    """Some channels of a WAV file as ``(signals, N)``, read as they are needed."""

    def __init__(self, path: Path, channels: list[int], frames: int) -> None:
        self.path, self.channels, self.shape = path, channels, (len(channels), frames)

    def __getitem__(self, index: tuple[slice, slice]) -> np.ndarray:
        import soundfile

        rows, time = index
        frames, _ = soundfile.read(self.path, start=time.start, stop=time.stop, always_2d=True)
        return frames.T[self.channels[rows]]


def read_wav(path: Path, options: Options) -> Recording:
    import soundfile

    try:
        info = soundfile.info(path)
    except soundfile.LibsndfileError as error:
        raise ValueError(f"cannot read it as WAV: {error.error_string}") from None
    if info.subtype not in (*BITS, "FLOAT", "DOUBLE"):
        raise ValueError(f"its samples are {info.subtype_info}; convert it to PCM or float")
    if info.frames == 0:
        raise ValueError("it holds no samples")
    columns = [Column(channel, f"channel {channel}") for channel in range(info.channels)]
    chosen = find(columns, options.columns) or columns
    channels = [column.number for column in chosen]

    def write(denoised: Samples, target: Path) -> list[str]:
        everything, clipped = _Channels(path, list(range(info.channels)), info.frames), 0
        form = info.samplerate, info.channels, info.subtype, info.endian, info.format
        try:
            with soundfile.SoundFile(target, "w", *form) as file:
                for start, block in blocks(everything):
                    block[channels] = denoised[0 : len(channels), start : start + block.shape[1]]
                    if bits := BITS.get(info.subtype):  # round here: libsndfile would truncate
                        full = 2 ** (bits - 1)
                        levels = np.rint(block * full)
                        clipped += int(np.sum((levels < -full) | (levels >= full)))
                        block = levels.clip(-full, full - 1).astype(np.int32) << (32 - bits)
                    file.write(block.T)
        except soundfile.LibsndfileError as error:
            raise OSError(f"cannot write the WAV file: {error.error_string}") from None
        return [f"{clipped} samples were clipped to full scale"] if clipped else []

    dtype = np.dtype(np.float64 if info.subtype in ("PCM_32", "DOUBLE") else np.float32)
    names = [column.name for column in chosen]
    signals = _Channels(path, channels, info.frames)
    return Recording(path, ".wav", signals, names, dtype, write, rate=info.samplerate)
