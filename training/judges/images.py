"""Training the ``judge`` and ``judge-colour`` models, which find the noise of an image."""

from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from torch import Tensor

from lgtorch.layers.judge import ImageJudge
from lgtorch.noise.images.cells import describe_cells

from ..data.cameras import CameraData, true_noise
from ..simulate.cameras import overexposed, retinted
from ..simulate.detectors import Shot
from ..simulate.mixture import between
from ..simulate.shots import draw_dyes, draw_shot
from .base import HelperData, HelperTraining

GROUP = 8
SIDES = {16: 1, 32: 2, 64: 5, 96: 6, 128: 7, 160: 3, 224: 1}
CLEAN_SHARE, DYES_SHARE, OVEREXPOSED_SHARE, RETINTED_SHARE = 0.2, 0.08, 0.15, 0.5
# Each colour image's features are all shifted a little at random. Without that, the judge knows
# the few clean photographs by their exact tints, and takes a camera with the same for clean.
JITTER = 0.06
# Noise is not worth getting right below these shares of the image's range and of its usual detail.
FAINT_IN_RANGE, FAINT_IN_DETAIL = 0.004, 0.15
# Of the least, the likeliest and the most. Too high a level costs a denoiser less than too low.
QUANTILES = 0.1, 0.6, 0.9
MISSED = 3  # how much worse it is to miss noise than to see some in a clean image


class Examples(NamedTuple):
    """The judge's four inputs, and the truth in their units."""

    features: Tensor
    power: Tensor
    height: Tensor
    live: Tensor
    variances: Tensor
    faint: Tensor
    coarseness: Tensor
    is_counts: Tensor
    is_picture: Tensor


def example(shot: Shot, kind: str) -> Examples:
    cells = describe_cells(torch.from_numpy(shot.noisy).float()[None])
    # A camera's tone curve bends its noise away from any line.
    truth, scale = true_noise(shot, kind in ("counts", "speckle")), float(cells.scale)
    faint = 1 / (scale / (FAINT_IN_RANGE * np.ptp(shot.noisy)) + 1 / FAINT_IN_DETAIL)
    numbers = faint**2, np.log(truth.noise.coarseness), kind == "counts", kind != "dyes"
    variances = torch.from_numpy(truth.variances / scale**2).float()[None]
    return Examples(*cells[:4], variances, *(torch.tensor([float(one)]) for one in numbers))


def _pinball(errors: Tensor, quantile: float) -> Tensor:
    """Least where that share of the errors is positive; rounded off near 0."""
    return (errors.square() + 0.002).sqrt() + (1 - 2 * quantile) * errors


class Judging(HelperTraining):
    """Trains a judge. Its error is the mean distance of the log level from the true one."""

    def new_network(self, data: Any) -> ImageJudge:
        self.jitter = JITTER * data.shots.colour
        image = torch.eye(8).expand(1, 3 if data.shots.colour else 1, 8, 8)
        return ImageJudge(describe_cells(image).features.shape[-1])

    def objective(self, batch: list[Examples]) -> tuple[Tensor, Tensor]:
        loss, error = torch.stack([torch.stack(self._costs(group)) for group in batch]).mean(0)
        return loss, error

    def _costs(self, group: Examples) -> tuple[Tensor, Tensor]:
        shift = self.jitter * self.training * torch.randn_like(group.features[:, :1, :1])
        verdict = self.network(group.features + shift, *group[1:4])
        true, live, faint = group.variances.flatten(1), group.live.flatten(1), group.faint[:, None]
        # Bright cells are few, but may hold most of the noise.
        weights = sum(F.normalize(live * own, 1, eps=1e-30) for own in (1.0, true + faint)) / 2

        def errors(growth: Tensor | float, log_factor: Tensor, fixed: bool = False) -> Tensor:
            rise = (growth * verdict.slope)[:, None] * (
                group.height.flatten(1) - verdict.height[:, None]
            )
            line = (verdict.variance[:, None] + rise).maximum(verdict.variance[:, None] / 3)
            line = (line.detach() if fixed else line) * log_factor.exp()[:, None]
            return ((line + faint) / (true + faint)).log() / 2

        def mean(values: Tensor) -> Tensor:
            return (weights * values).sum(1) * group.is_picture

        least, likeliest, most = (
            errors(verdict.growth, verdict.log_factors[:, k], k != 1) for k in range(3)
        )
        is_noisy, ungated = mean((true > faint).float()), 0 * group.faint
        # The likeliest level is the line's, times the chance that there is any noise at all.
        log_chance = verdict.log_factors[:, 1] / 2
        wrong = MISSED * is_noisy * -log_chance - (1 - is_noisy) * (1e-6 - log_chance.expm1()).log()
        loss = 0.3 * group.is_picture * wrong + 0.3 * mean(_pinball(likeliest, QUANTILES[1]))
        loss = loss + is_noisy * mean(_pinball(errors(verdict.growth, ungated), QUANTILES[1]))
        loss = loss + 0.2 * mean(_pinball(least, QUANTILES[0]) + _pinball(most, QUANTILES[2]))
        loss = loss + 0.3 * group.is_counts * mean(_pinball(errors(1.0, ungated), 0.5))
        loss = loss + 0.3 * is_noisy * _pinball(verdict.coarseness - group.coarseness, 0.5)
        # Colours that are taken for dyes lose more than dyes that are taken for colours.
        loss = loss + 0.3 * F.binary_cross_entropy_with_logits(
            verdict.colours, group.is_picture, 1 + group.is_picture, reduction="none"
        )
        return loss.mean(), mean(likeliest.abs()).mean()


class JudgeData(HelperData):
    """Clean images, and the same under simulated noise. With these an image's judge is trained.

    Args:
        folder: of clean images, as for ``CameraData``.
        colour: whether the judge is for RGB images; otherwise for one channel.

    Examples:
        >>> from lgtorch_training import JudgeData
        >>> data = JudgeData("photos", colour=True)  # doctest: +SKIP
    """

    module = Judging

    def __init__(self, folder: str | None = None, *, colour: bool = False, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.shots = CameraData(folder, colour=colour, seed=self.seed)

    def setup(self, stage: str) -> None:
        self.shots.setup(stage)

    def draw(self, stage: str, rng: Generator) -> Examples:
        odds = np.array(list(SIDES.values()))
        side = int(rng.choice(list(SIDES), p=odds / odds.sum()))
        examples: list[Examples] = []
        stage = stage if self.shots.images[stage] else "train"

        def photos(side: int, zoom: float, rng: Generator) -> np.ndarray:
            """A large image is judged by crops from all over it, so some are patchworks."""
            if side < 64 or rng.random() < 0.65:
                return self.shots.photo(stage, side, zoom, rng)
            parts = [
                self.shots.photo(stage, side // 2, zoom, rng) * between(0.6, 1.1, rng)
                for _ in range(4)
            ]
            return np.block([parts[:2], parts[2:]])

        while len(examples) < GROUP:
            if self.shots.colour and rng.random() < DYES_SHARE:
                shot, kind = draw_dyes(side, rng), "dyes"
            else:
                shot, kind = draw_shot(
                    photos, side, self.shots.colour, rng, clean_share=CLEAN_SHARE
                )
            if self.shots.colour and kind == "camera" and rng.random() < RETINTED_SHARE:
                shot = retinted(shot, rng)
            if self.shots.colour and kind == "camera" and rng.random() < OVEREXPOSED_SHARE:
                shot = overexposed(shot, rng)
            if np.ptp(shot.noisy, (1, 2)).any():
                examples.append(example(shot, kind))
        return Examples(*map(torch.cat, zip(*examples, strict=True)))

    def make_batch(self, stage: str, index: int, rng: Generator) -> Any:
        return self.reused(-(-self.batch_size // GROUP), stage, index, rng)
