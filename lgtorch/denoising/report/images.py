"""The report on an image or a stack."""

import math

from torch import Tensor

from ...noise.images.stacks import ChannelNoise
from ...noise.images.stripes import Stripes
from ..settings import Settings
from .base import Report

COLOURS = "red", "green", "blue"
MOST_LISTED = 4
# The judge's doubt is worth a word if the level may be this factor off, and if that can be seen:
# if the difference is this share of the sample's range.
NOTABLE_FACTOR, NOTABLE_SHARE = 1.6, 0.015


class ImageReport(Report):
    """For a stack of ``shape``, ``(..., C, H, W)``.

    ``factors`` are on the level, for each frame and first channel that needed one of its own.
    """

    def __init__(
        self, shape: tuple[int, ...], settings: Settings, found: list[ChannelNoise], joined: bool
    ) -> None:
        super().__init__(1, settings)
        self.shape, self.found, self.joined = tuple(shape), found, joined
        self.doubts[0] += self._doubts()
        self.squares, self.spikes = 0.0, 0
        self.fills, self.filled, self.unfilled = False, 0, 0
        self.stripes: list[str] = []  # that were removed
        self.layout = ""  # its name, unless the channels are plain
        self.factors: dict[tuple[tuple[int, ...], int], float] = {}

    def note_stripes(self, stripes: list[Stripes]) -> None:
        """The strongest along each axis are named."""
        ordered = sorted(stripes, key=lambda one: one.deviation)
        for of, deviation, share in {one.of: one for one in ordered}.values():
            what = f"stripes of σ {deviation:.3g} along its {of}"
            if share == 1:
                self.stripes.append(what)
            else:
                self.doubts[0].append(
                    f"there are {what}; if they are the sensor's, "
                    f"{self.settings.spell('stripes', True)} removes them"
                )

    def add(self, given: Tensor, result: Tensor) -> None:
        self.squares += float((given - result).square().nansum())
        if self.fills:
            self.unfilled += int(result.isnan().sum())
            self.filled += int((given.isnan() & ~result.isnan()).sum())

    def finish(self) -> None:
        """Once all tiles were added."""
        if self.unfilled:
            self.doubts[0].append(
                f"{self.unfilled} pixels were not filled, as their frame or tile has no others"
            )

    def summary(self, depth_axis: str) -> list[str]:
        words = list(dict.fromkeys(_described(one) for one in self.found))
        if len(words) > 1:
            words = [f"in channel {one.channels.start}, {_described(one)}" for one in self.found]
        found = "; ".join(words[:MOST_LISTED]) + "; and so on" * (len(words) > MOST_LISTED)
        frames = math.prod(self.shape[:-3])
        what = f"{frames} frames of " * (frames > 1) + f"{self.shape[-1]} × {self.shape[-2]} pixels"
        removed, parts = (self.squares / math.prod(self.shape)) ** 0.5, []
        if self.settings.spikes:
            parts.append(f"replaced {self.spikes} hot or dead pixel{'s' * (self.spikes != 1)}")
        parts += [f"among it {what}" for what in self.stripes]
        if self.filled:
            parts.append(f"filled {self.filled} that had no value")
        if self.layout:
            what += f" as {self.layout}"
        if self.joined:
            what += ", jointly" + f" along {depth_axis}" * (depth_axis in ("Z", "T"))
        lines = [self._sentence(f"{what}:", self._as_found(found), removed, "", parts)]
        if unlike := len({frame for frame, _ in self.factors}):
            lines.append(f"{unlike} of the frames had more or less noise, and got their own level")
        return lines

    def _doubts(self) -> list[str]:
        doubts, spell = {}, self.settings.spell
        if self.settings.joint and not self.joined:
            doubts["lone"] = f"a lone frame has no neighbours for {spell('joint', True)} to use"
        for found in self.found if self.settings.noise is None else []:
            noise, height, (least, most), span, _ = found.judgement
            level, notable = noise.level(height), NOTABLE_SHARE * span
            if span and noise.is_coarse and level > max(NOTABLE_FACTOR * least, least + notable):
                doubts["less"] = (
                    f"removed grain of σ {level / noise.coarseness:.3g} that may be texture; if it "
                    f"is, {spell('noise', 'white')} keeps it"
                )
            if span and most > max(NOTABLE_FACTOR * level, level + notable):
                doubts["more"] = (
                    f"there may be grain of σ {most / noise.coarseness:.3g}; it was left, as it "
                    f"may be texture; {spell('noise', 'coloured')} removes it"
                )
        return list(doubts.values())


def _described(found: ChannelNoise) -> str:
    words = [noise.described(found.judgement.height) for noise in found.noises]
    if len(set(words)) == 1:
        return words[0]
    names = COLOURS if len(words) == len(COLOURS) else [f"plane {k}" for k in range(len(words))]
    return "; ".join(f"in {name}, {own}" for name, own in zip(names, words, strict=True))
