"""``Stream``: results while the samples still arrive."""

import copy
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from numpy.typing import ArrayLike
from torch import Tensor

from ..models import Device, Model, network_on
from ..models.files import shipped
from ..noise import NoiseEstimate
from ..noise.model import Noise, as_noise, as_source
from ..support.checks import check_count, check_errors
from ..support.samples import AT_ONCE, as_rows, float_dtype, read, sigma_per_row
from .rates import about_rate
from .settings import Settings
from .windows import Windows

# The noise's level is measured after every so many samples, on the last so many.
EVERY, MEMORY = 256, 2048


@dataclass(frozen=True)
class _State:
    """All that a stream remembers. A push makes a new one, so that one which fails changes nothing.

    Attributes:
        batch: the shape of the channels.
        like: no samples, of the kind that was pushed last.
        noise: the noise, if it was told.
        samples: ``(C, N)``, from number ``first`` on.
        waiting: the results up to number ``cleaned`` that are not yet due.
        level: the number of samples at the last measurement of the noise, and what it gave.
        extremes: ``(C, 2)``, the lowest and the highest of the samples before ``first``.
        errors: the σ that was pushed with each of ``samples``, or NaN; ``None`` before the first.
    """

    batch: tuple[int, ...]
    like: Any
    noise: NoiseEstimate | None
    samples: Tensor
    waiting: Tensor
    first: int = 0
    cleaned: int = 0
    level: tuple[int, Tensor] | None = None
    extremes: Tensor | None = None
    errors: Tensor | None = None

    def __setstate__(self, saved: dict[str, Any]) -> None:
        if "profile" in saved:  # pickled by 0.3
            old = saved.pop("profile")
            saved["noise"] = None if old is None else NoiseEstimate.migrated(old)
        vars(self).update(saved)

    @property
    def count(self) -> int:
        return self.first + self.samples.shape[1]


class Stream:
    """Denoises live signals. Each result comes ``delay`` samples after its own sample.

    The results do not depend on how the samples are cut into pushes. A stream can be pickled, and
    goes on where it was. On a CPU, the first one that a machine makes compiles a kernel.

    Args:
        sigma: the deviation of white noise, one number or one a channel. By default it is measured
            on the last 2,048 samples, again and again.
        delay: how many later samples each result may wait for, from 0 up. More is cleaner.
        model: as for ``denoise``. A network is copied.
        noise: a ``Noise``, or samples of the noise alone, if it is coloured or that of counts.
        strength: a factor on the noise's deviation: above 1 removes more.
        rate: samples a second, for a model that was trained at one rate.
        device: where the network runs; by default where it is, or where the first samples are.

    Examples:
        >>> stream = Stream(delay=16)
        >>> noisy = np.sin(np.arange(300) / 30) + np.random.default_rng(0).normal(0, 0.2, 300)
        >>> len(stream.push(noisy[:100])), len(stream.push(noisy[100:])), len(stream.flush())
        (84, 200, 16)
    """

    def __init__(
        self,
        sigma: float | Tensor | ArrayLike | None = None,
        delay: int = 16,
        *,
        model: Model = "general",
        noise: Any = None,
        strength: float = 1.0,
        rate: float | None = None,
        device: Device = None,
    ) -> None:
        self._delay = check_count(delay, "delay", 0)
        if not isinstance(noise, str | Noise | None):
            measured: Any = as_source(noise, batch := tuple(np.shape(noise)[:-1]))
            noise = as_noise([measured], batch)
        self._settings = settings = Settings(sigma, noise, strength, rate=rate)
        sigma_per_row(sigma, (*np.shape(sigma), 1))  # type: ignore[arg-type]
        if isinstance(noise, str) and as_source(noise, ()) != "white":
            raise ValueError(
                f'a stream cannot find noise="{noise}" as it goes; measure it on a recording, and '
                f'give noise=lg.estimate_noise(recording, noise="{noise}")'
            )
        net = network_on(model, device)
        settings.check_model(net.usage)
        if doubt := about_rate(net, rate, settings.spell("rate"))[1]:
            warnings.warn(doubt, stacklevel=2)
        if isinstance(noise, Noise) and noise._estimate.doubtful.any():
            warnings.warn(
                "part of that noise may be signal, and stays; to remove it all, measure it with "
                'noise="coloured"',
                stacklevel=2,
            )
        self._model = model if isinstance(model, str) and model in shipped() else copy.deepcopy(net)
        self._device = net.atoms.device if isinstance(model, torch.nn.Module) else device
        self._state: _State | None = None
        self._place(self._device)

    @property
    def delay(self) -> int:
        """By how many samples the results lag."""
        return self._delay

    def push(self, samples: Tensor | ArrayLike, sigma: Tensor | ArrayLike | None = None) -> Any:
        """Take the next samples, and return the results that are now due.

        Args:
            samples: ``(..., N)``, of any length, or one number. All pushes have the same channels.
                NaN is a gap. Samples that are refused leave the stream as it was.
            sigma: the deviation of their noise, in place of the stream's own: one number, or
                shaped like ``samples``. 0 keeps a sample, and infinity makes a gap.

        Returns:
            ``(..., M)``: a tensor for a tensor, and else an array. The first ``delay`` samples give
            none, and from then on each gives one.
        """
        state = self._with(samples, sigma)
        if not state.count:  # which says nothing yet of the channels
            return _as_pushed(state.waiting, state)
        starts = range(state.cleaned, state.count - self._windows.ahead + 1, self._windows.hop)
        for batch in self._batches(starts, len(state.samples)):
            state = self._advanced(state, batch, self._windows.ahead, self._windows.hop)
        due = state.waiting.shape[1] - (state.cleaned - max(state.count - self._delay, 0))
        result = _as_pushed(state.waiting[:, :due], state)
        self._state = self._trimmed(replace(state, waiting=state.waiting[:, due:].clone()))
        return result

    def flush(self) -> Any:
        """End the signals. The next push begins new ones.

        Returns:
            The results that were still waiting, in the form that ``push`` gives.
        """
        if (state := self._state) is None:
            return np.empty(0)
        if rest := state.count - state.cleaned:
            state = self._advanced(state, range(state.cleaned, state.cleaned + 1), rest, rest)
        self._state = None
        return _as_pushed(state.waiting, state)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_windows"}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        state = self._state
        self._place(self._device or (state.samples.device if state else None))
        if state:
            self._windows.tell(state.noise, state.samples)

    def _place(self, device: Device) -> None:
        self._windows = Windows(network_on(self._model, device), self._settings, self._delay)

    def _with(self, samples: Any, sigma: Any) -> _State:
        """The state with those samples added, once they are checked."""
        if hasattr(samples, "columns"):
            raise TypeError("a stream takes time last; for a DataFrame, push table.to_numpy().T")
        samples = samples if isinstance(samples, Tensor) else np.asanyarray(samples)
        samples = samples[None] if samples.ndim == 0 else samples
        batch, length, state = tuple(samples.shape[:-1]), samples.shape[-1], self._state
        if state and batch != state.batch:
            wanted = ", ".join([*map(str, state.batch), "N"])
            raise ValueError(
                f"the stream takes samples of shape ({wanted}), with time last and N = 1 for a "
                f"single moment; got {tuple(samples.shape)}"
            )
        if 0 in batch:
            raise ValueError(f"samples of shape {tuple(samples.shape)} have no channel")
        flat = as_rows(samples.reshape(-1) if length else _one_zero(samples))[0]
        rows = flat[0, : math.prod(samples.shape)].reshape(math.prod(batch), length)
        block = read(rows, slice(0, len(rows)), 0, length)
        like = (
            rows.new_empty(0) if isinstance(rows, Tensor) else np.empty(0, float_dtype(rows.dtype))
        )
        state = state or self._begun(batch, block[:, :0])
        block, errors = block.to(state.samples.dtype).to(state.samples.device), state.errors
        if sigma is not None or errors is not None:
            new = _errors_of(block, sigma, tuple(samples.shape))
            earlier = torch.full_like(state.samples, torch.nan) if errors is None else errors
            block, errors = block.masked_fill(new.isinf(), torch.nan), torch.cat([earlier, new], 1)
        samples = torch.cat([state.samples, block], 1)
        return replace(state, like=like, samples=samples, errors=errors)

    def _begun(self, batch: tuple[int, ...], none: Tensor) -> _State:
        settings, noise = self._settings.for_signals((*batch, 1)), None
        if settings.sigma is not None:
            noise = NoiseEstimate.white(settings.sigma.to(none.dtype))
        elif isinstance(settings.noise, NoiseEstimate):
            noise = settings.noise
        if self._device is None and self._windows.prior.net.atoms.device != none.device:
            self._place(none.device)
        self._windows.tell(noise, none)
        return _State(batch, None, noise, none, none)

    def _batches(self, starts: range, channels: int) -> Iterator[range]:
        """Windows of one length, and not too many. The first ones lack some of their past."""
        past = self._windows.past
        most = max(AT_ONCE // (channels * (past + self._windows.ahead)), 1)
        while starts:
            count = most if starts[0] >= past else 1
            yield starts[:count]
            starts = starts[count:]

    def _advanced(self, state: _State, starts: range, ahead: int, own: int) -> _State:
        """With the results of ``own`` samples from each of ``starts``."""
        past, start = min(self._windows.past, starts[0]), starts[0] - state.first
        seen = slice(start - past, starts[-1] - state.first + ahead)
        windows = state.samples[:, seen].unfold(1, past + ahead, starts.step)
        state, sigmas = self._measured(state, [one + ahead for one in starts])
        lowest, highest = _extremes(state, start + ahead, starts.step, len(starts))
        sigmas = sigmas[..., None]
        if state.errors is not None:
            errors = state.errors[:, seen].unfold(1, past + ahead, starts.step)
            sigmas = errors.where(errors.isfinite(), sigmas)
        results = self._windows.cleaned(windows, sigmas, lowest, highest)
        results = results[..., past : past + own]
        if (empty := windows.isnan().all(2, keepdim=True)).any():
            held = _held(state.samples)[:, start :: starts.step][:, : len(starts), None]
            results = held.where(empty, results)
        waiting = torch.cat([state.waiting, results.flatten(1)], 1)
        return replace(state, waiting=waiting, cleaned=starts[-1] + own)

    def _measured(self, state: _State, ends: list[int]) -> tuple[_State, Tensor]:
        """The noise's deviation, ``(C, K)``, as it was known after each number of samples."""
        if not self._windows.follows:
            return state, self._windows.noise.sigma.expand(-1, len(ends))
        # At first it is measured whenever the number of samples has doubled.
        times = [end // EVERY * EVERY or 1 << end.bit_length() - 1 for end in ends]
        known = dict([state.level] if state.level else [])
        if new := sorted(set(times) - set(known)):
            parts = (state.samples[:, : time - state.first][:, -MEMORY:] for time in new)
            padded = [F.pad(one, (0, MEMORY - one.shape[1]), value=torch.nan) for one in parts]
            known |= zip(new, self._windows.levels(torch.stack(padded, 1)).unbind(1), strict=True)
            state = replace(state, level=(new[-1], known[new[-1]]))
        return state, torch.stack([known[time] for time in times], 1)

    def _trimmed(self, state: _State) -> _State:
        """Of what no window will see again, only the last value that was observed stays."""
        needed = state.cleaned - max(self._windows.past, MEMORY + EVERY)
        if (spare := needed - state.first - 1) < EVERY:
            return state
        last = _held(state.samples[:, : spare + 1])[:, -1:]
        samples = torch.cat([last, state.samples[:, spare + 1 :]], 1)
        extremes = torch.cat(_extremes(state, spare + 1, 1, 1), 1)
        errors = None if state.errors is None else state.errors[:, spare:].clone()
        first = state.first + spare
        return replace(state, samples=samples, first=first, extremes=extremes, errors=errors)


def _errors_of(block: Tensor, sigma: Any, shape: tuple[int, ...]) -> Tensor:
    """The σ of each sample of a pushed ``block``, whose samples came in that shape."""
    if sigma is None:
        return torch.full_like(block, torch.nan)
    errors = sigma.detach() if isinstance(sigma, Tensor) else torch.tensor(np.array(sigma, float))
    if errors.numel() != 1 and errors.shape != shape:
        raise ValueError(f"sigma has shape {tuple(errors.shape)}, and the samples have {shape}")
    errors = errors.to(block.dtype).to(block.device)
    errors = errors.reshape(block.shape) if errors.shape == shape else errors.reshape(1, 1)
    return check_errors(errors.expand_as(block), block)


def _extremes(state: _State, end: int, step: int, count: int) -> tuple[Tensor, Tensor]:
    """``(C, count)`` each: the lowest and highest sample so far, every ``step`` from ``end``."""
    seen = state.samples[:, : end + step * (count - 1)]
    if state.extremes is not None:
        seen, end = torch.cat([state.extremes, seen], 1), end + 2
    both = torch.stack([-seen, seen]).nan_to_num(-torch.inf).cummax(2).values[..., end - 1 :: step]
    lowest, highest = both.where(both.isfinite(), torch.nan)
    return -lowest, highest


def _held(samples: Tensor) -> Tensor:
    """Each gap with the value before it, if there is one."""
    time = torch.arange(samples.shape[1], device=samples.device)
    return samples.gather(1, (time * samples.isfinite()).cummax(1).values)


def _one_zero(none: Any) -> Any:
    return none.new_zeros(1) if isinstance(none, Tensor) else np.zeros(1, none.dtype)


def _as_pushed(results: Tensor, state: _State) -> Any:
    results = results.reshape(*state.batch, results.shape[1])
    if isinstance(state.like, Tensor):
        return results.to(state.like.dtype).to(state.like.device, copy=True)
    return results.cpu().numpy().astype(state.like.dtype)
