"""The unrolled pursuit as a denoiser."""

import copy
import inspect
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, get_args

import torch
from torch import Tensor, nn

from ..core.geometry import Boundary, Geometry, extend, to_rows
from ..core.layout import geometry_for
from ..dictionaries import unit_atoms, without
from ..pursuits.omp import as_sparsity
from ..pursuits.schedule import RISING, Schedule, expand_schedule
from ..support.checks import as_dictionary, as_real, check_choice, check_count
from .context import ContextStep
from .entry import enter
from .fused import run_fused
from .layer import ADMMLayer, AgreementName, layer_reach, polynomials, precision_for
from .replicas import cast_weights
from .roles import Role, behind, undeclared
from .steps import OMPStep, Threshold, ThresholdStep
from .trace import Trace
from .units import own_reach
from .usage import Usage

STEP_OPTIONS = "threshold", "features", "transfer", "confidence", "residual", "gaps", "hops"


class UnrolledADMM(nn.Module):
    """ADMM iterations as layers that share one dictionary: ``net(y, sigma)`` denoises ``y``.

    The layers work on ``y/σ``, so one network serves every noise level. ``ThresholdStep`` has the
    equations.

    Args:
        dictionary: the starting ``D``, ``(n, m)``. Every parameter takes its dtype and device.
        layers: how many iterations.
        agreement: ``"consensus"``, or the paper's ``"pairwise"``.
        boundary: ``"periodic"`` or ``"open"``; a call can override it.
        threshold: ``"smooth"``, ``"soft"`` or ``"hard"``.
        features: how many features let neighbours move the thresholds; 0 for none.
        transfer: whether neighbours' codes are mixed in.
        confidence: whether patches learn how much to count in the average.
        residual: subtract what the threshold removes, so that loud signals of any shape survive.
        gaps: whether the features see which samples are missing.
        passthrough: 1 lets each patch's mean pass uncoded, so that an offset changes nothing;
            2 its slope too; 0 nothing. By default 1, and 0 with pairwise agreement.
        hops: each layer's distance to its neighbours; repeated as needed.
        dilations: each layer's spacing of samples in a patch; repeated as needed.
        repeats: for signals that repeat themselves, such as heartbeats: about the samples in a
            period, as a multiple of 12. Each stretch is predicted from its likes within 21 periods,
            and the layers work on what differs from that.
        patch: its sides make it a network for images, ``(..., H, W)``, or for volumes,
            ``(..., D, H, W)``. Without ``channels``, three numbers mean ``(channels, rows,
            columns)``. The steps are then ``ContextStep``, which takes ``features`` and ``hops``.
            It has no ``transfer`` and always a ``confidence`` and a ``residual``, whatever those
            three options say.
        stride: the pixels from one patch to the next.
        channels: how many a patch spans. More than 1 need an axis before the patch's own; with 1,
            each channel is denoised alone.
        step: your own code step, such as a ``ProximalStep``: a module, of which each layer gets a
            copy, or a function from a layer's index to its step. The options of the built-in
            steps, from ``threshold`` to ``gaps`` and ``hops``, are then refused.
        learn_dictionary: ``False`` freezes ``D``.
        learn_rho: ``False`` freezes ``ρ`` and the dual steps.
        learn_thresholds: ``False`` freezes the thresholds and what moves them, and all of a
            step of your own.

    Examples:
        >>> from lgtorch.dictionaries import dct
        >>> net = UnrolledADMM(dct(16), layers=4)
        >>> net(torch.randn(3, 100), sigma=0.1).shape
        torch.Size([3, 100])
    """

    usage = Usage()

    def __init__(
        self,
        dictionary: Tensor,
        layers: int = 10,
        *,
        agreement: AgreementName = "consensus",
        boundary: Boundary = "periodic",
        threshold: Threshold = "smooth",
        features: int = 16,
        transfer: bool = True,
        confidence: bool = False,
        residual: bool = False,
        gaps: bool = False,
        passthrough: int | None = None,
        hops: Sequence[int] = (1, 3, 9, 27),
        dilations: Sequence[int] = (1,),
        repeats: int | None = None,
        patch: Sequence[int] | None = None,
        stride: int = 1,
        channels: int | None = None,
        step: nn.Module | Callable[[int], nn.Module] | None = None,
        learn_dictionary: bool = True,
        learn_rho: bool = True,
        learn_thresholds: bool = True,
    ) -> None:
        super().__init__()
        check_choice(agreement, "agreement", get_args(AgreementName))
        pairwise = agreement == "pairwise"
        if passthrough is None:
            passthrough = 0 if pairwise else 1
        if pairwise and (passthrough or residual or gaps or confidence):
            raise ValueError(
                "passthrough, residual, gaps and confidence need agreement='consensus'"
            )
        hops = [check_count(hop, "each of hops") for hop in hops]
        dilations = [check_count(dilation, "each of dilations") for dilation in dilations]
        if not hops or not dilations:
            raise ValueError("hops and dilations need at least one value each")
        layers = check_count(layers, "layers")
        self._adopt(dictionary, boundary, passthrough)
        step_options: dict[str, Any] = {
            "threshold": threshold,
            "features": check_count(features, "features", 0),
            "transfer": bool(transfer),
            "confidence": bool(confidence),
            "residual": bool(residual),
            "gaps": bool(gaps),
        }
        self._config: dict[str, Any] = step_options | {
            "layers": layers,
            "agreement": agreement,
            "passthrough": int(passthrough),
            "hops": hops,
            "dilations": dilations,
        }
        if repeats is not None:
            if check_count(repeats, "repeats", 12) % 12:
                raise ValueError(f"repeats must be a multiple of 12, got {repeats}")
            self._config["repeats"] = int(repeats)

        size, count = self.atoms.shape
        geometry = geometry_for(size, boundary, patch, stride, channels)
        if patch is not None:
            if (
                pairwise
                or gaps
                or repeats
                or passthrough == 2
                or (threshold, dilations) != ("smooth", [1])
            ):
                raise ValueError(
                    "a network with a patch takes no agreement, threshold, gaps, dilations, "
                    "repeats or passthrough=2"
                )
            self._config |= {"patch": list(map(int, patch)), "stride": int(stride)}
            self._config |= {} if channels is None else {"channels": geometry.channels}
        if step is not None:
            defaults = UnrolledADMM.__init__.__kwdefaults__ or {}
            given = step_options | {"hops": tuple(hops)}
            for name in STEP_OPTIONS:
                if given[name] != defaults[name]:
                    raise ValueError(
                        f"{name} is an option of the built-in steps, and not of your own"
                    )
            self._config["step"] = "own"

        def new_step(index: int) -> nn.Module:
            hop = hops[index % len(hops)]
            if step is not None:
                return _own_step(step, index)
            if patch is not None:
                return ContextStep(patch, count, channels=channels, hop=hop, features=features)
            return ThresholdStep(size, count, hop=hop, **step_options)

        for index in range(layers):
            dilation, following = (dilations[k % len(dilations)] for k in (index, index + 1))
            last = index == layers - 1
            # A parameter that nothing reads would stop DDP, so such are left out.
            layer = ADMMLayer(
                new_step(index),
                agreement=agreement,
                rho=None if last and not pairwise else math.e,
                dual_step=0.5 if not last and following == dilation else None,
                dilation=dilation,
            )
            self.layers.append(layer)
        cast_weights(self.to(self.atoms.device), self.atoms.dtype)
        self.learn(dictionary=learn_dictionary, rho=learn_rho, thresholds=learn_thresholds)

    @classmethod
    def exact(
        cls,
        dictionary: Tensor,
        sparsity: int | Tensor,
        *,
        rho: Schedule = RISING,
        layers: int | None = None,
        boundary: Boundary = "periodic",
        learn_dictionary: bool = True,
        learn_rho: bool = True,
    ) -> "UnrolledADMM":
        """The paper's algorithm as a network. Each layer codes by OMP and agrees pairwise.

        ``net(y)`` equals ``lg.admm(y, ...).signal`` if that gets the same ``rho``, and as many
        ``iterations`` as there are ``layers``: 100, unless ``rho`` lists one value each.

        Args:
            dictionary: ``D``, ``(n, m)``.
            sparsity: ``s``: one number, or one a patch.
            rho: a number, a pair to rise between, or one a layer.
            layers: how many iterations.
            boundary: ``"periodic"`` or ``"open"``.
            learn_dictionary: ``False`` freezes ``D``.
            learn_rho: ``False`` freezes ``ρ``.

        Returns:
            The network, which needs no σ.

        Examples:
            >>> import torch
            >>> import lgtorch as lg
            >>> D, y = lg.dictionaries.heaviside(4), torch.randn(30).double()
            >>> net = lg.UnrolledADMM.exact(D, 2, rho=5.0, layers=10)
            >>> torch.allclose(net(y), lg.admm(y, D, 2, rho=5.0, iterations=10).signal)
            True
        """
        net = cls.__new__(cls)
        nn.Module.__init__(net)
        net._adopt(dictionary, boundary, 0)
        limits = torch.as_tensor(sparsity, device="cpu")
        as_sparsity(limits if limits.ndim else sparsity, net.atoms, limits.shape)
        schedule = expand_schedule(rho, layers, 100, "layers")
        net._config = {"sparsity": limits.tolist(), "rho": schedule, "layers": len(schedule)}
        step = OMPStep(limits if limits.ndim else int(limits))
        for index, value in enumerate(schedule):
            dual_step = 1.0 if index < len(schedule) - 1 else None
            net.layers.append(ADMMLayer(step, agreement="pairwise", rho=value, dual_step=dual_step))
        net.to(net.atoms.device, net.atoms.dtype)
        net.learn(dictionary=learn_dictionary, rho=learn_rho)
        return net

    def _adopt(self, dictionary: Tensor, boundary: Boundary, passthrough: int) -> None:
        dictionary = as_dictionary(dictionary)
        Geometry(len(dictionary), boundary)
        polynomials(dictionary, passthrough)
        self.atoms = nn.Parameter(dictionary.detach().clone(memory_format=torch.contiguous_format))
        self.boundary, self.passthrough = boundary, passthrough
        self.layers = nn.ModuleList()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        for layer in self._layers():
            if layer._restores_passthrough is None:
                layer._restores_passthrough = "_frozen" in state  # which came with release 0.3.0

    def learn(self, *, dictionary: bool = True, rho: bool = True, thresholds: bool = True) -> None:
        """Choose what training may change, as the ``learn_`` arguments do.

        Each part is asked for its ``parameters_for`` a role. All parameters of a step without that
        method count as thresholds, and those that you froze yourself stay frozen.
        """
        roles: dict[Role, bool] = {"dictionary": dictionary, "rho": rho, "thresholds": thresholds}
        for part in self.modules():
            for role, wanted in roles.items():
                for parameter in getattr(part, "parameters_for", lambda _: ())(role):
                    parameter.requires_grad_(wanted)
        own = [one for layer in self._layers() for one in undeclared(layer.step)]
        ours = [one for one in own if one.requires_grad] + vars(self).get("_frozen", [])
        for parameter in ours:
            parameter.requires_grad_(thresholds)
        self._frozen = [] if thresholds else ours

    def parameters_for(self, role: Role) -> Iterator[nn.Parameter]:
        """Its own that ``learn`` frees or freezes under that name, without those of its layers."""
        return behind(self, "atoms") if role == "dictionary" else iter(())

    @property
    def config(self) -> dict[str, Any]:
        """The arguments that rebuild this architecture, as plain values."""
        return self._config | {"boundary": self.boundary}

    @property
    def is_exact(self) -> bool:
        """Whether ``exact`` made this network."""
        return "sparsity" in self._config

    @property
    def patch(self) -> tuple[int, ...] | None:
        """The shape of a patch, as it was given."""
        return tuple(self._config["patch"]) if "patch" in self._config else None

    @property
    def geometry(self) -> Geometry:
        """A patch's sides, its channels and its stride."""
        stride, channels = self._config.get("stride", 1), self._config.get("channels")
        return geometry_for(len(self.atoms), self.boundary, self.patch, stride, channels)

    @property
    def dictionary(self) -> Tensor:
        """The current ``D``, ``(n, m)``, less what passes through."""
        basis = polynomials(self.atoms, self.passthrough, self.geometry.channels)
        return without(basis, self.atoms)

    @property
    def reach(self) -> int:
        """No output sample depends on input further away than this.

        With a σ for each sample, add 48.
        """
        geometry = self.geometry
        layers = sum(layer_reach(one, geometry) for one in self._layers())
        own = own_reach(self.usage, self._config.get("repeats"))
        return geometry.overhang * self.is_exact + layers + own

    @property
    def span(self) -> int:
        """The shortest open signal that the patches cover. Shorter ones are mirrored to this."""
        return len(self.atoms) * max(layer.dilation for layer in self._layers())

    def forward(
        self,
        y: Tensor,
        sigma: float | Sequence[float] | Tensor | None = None,
        *,
        mask: Tensor | None = None,
        boundary: Boundary | None = None,
        spectrum: Tensor | None = None,
        guide: Tensor | None = None,
    ) -> Tensor:
        """Denoise ``y``, ``(..., N)``.

        Args:
            y: the noisy signals; with a ``patch``, images ``(..., C, H, W)`` or volumes
                ``(..., C, D, H, W)``.
            sigma: the noise's deviation: one number, or one a signal. For signals it may also be
                shaped like ``y``; then 0 keeps a sample, and infinity makes a gap. The exact mode
                needs none, and nor does a model whose ``usage`` has a ``scale``.
            mask: shaped like ``y``, ``False`` where a sample is missing and is to be filled.
            boundary: overrides the network's own.
            spectrum: of coloured noise, ``(F,)`` or ``(..., F)``: its power at even steps from 0 to
                half the rate, where white noise of deviation ``sigma`` has 1. Only a ``residual``
                network uses it.
            guide: an earlier estimate of an image or a volume, shaped like ``y``. The layers start
                from it, and fall back on it where their confidence is low. ``volume`` learned that.

        Returns:
            The denoised signals, in the shape and dtype of ``y``.
        """
        with precision_for(self._layers(), as_real(y, "y").device):
            state, _, restore = enter(self, y, sigma, mask, boundary, spectrum, guide)
            estimate = run_fused(list(self.layers), state)
            if estimate is None:
                for layer in self.layers:
                    state = layer(state)
                estimate = state.estimate()
        return restore(estimate)

    def trace(
        self,
        y: Tensor,
        sigma: float | Sequence[float] | Tensor | None = None,
        *,
        mask: Tensor | None = None,
        boundary: Boundary | None = None,
        spectrum: Tensor | None = None,
        guide: Tensor | None = None,
    ) -> Trace:
        """As a call, but returns the codes and each layer's estimate too."""
        estimates = []
        with precision_for(self._layers(), as_real(y, "y").device):
            state, units, restore = enter(self, y, sigma, mask, boundary, spectrum, guide)
            for layer in self.layers:
                state = layer(state)
                estimates.append(restore(state.estimate()))
        assert state.codes is not None
        scale = units.scale
        if scale.shape[1] > 1:  # each patch gets that of its first sample
            scale = extend(scale, 0, self.span, "open")[:, : state.codes.shape[2]]
        codes = to_rows(state.codes * scale, units.batch) / unit_atoms(self.atoms)[1]
        return Trace(estimates[-1], codes.to(estimates[-1].dtype), torch.stack(estimates))

    def _layers(self) -> list[ADMMLayer]:
        """Also those inside a wrapper, such as that of ``torch.compile``."""
        parts = (
            part for layer in self.layers for _, part in layer.named_modules(remove_duplicate=False)
        )
        return [part for part in parts if isinstance(part, ADMMLayer)]


def _own_step(step: nn.Module | Callable[[int], nn.Module], index: int) -> nn.Module:
    made = copy.deepcopy(step) if isinstance(step, nn.Module) or not callable(step) else step(index)
    if not isinstance(made, nn.Module):
        raise TypeError(f"step must be a module, or a function that makes one; got {made!r:.60}")
    try:
        inspect.signature(made.forward).bind("state", "dictionary", "targets")
    except TypeError:
        raise TypeError(
            "a step takes (state, dictionary, targets); if this module maps codes to codes, give "
            "step=lg.layers.ProximalStep(module)"
        ) from None
    except ValueError:  # a scripted module has no signature
        pass
    return made
