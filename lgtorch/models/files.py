"""Model files.

A model file is safetensors. Its metadata has one entry, ``lgtorch``: JSON with the ``format``
version, the ``config`` that rebuilds the architecture, and from format 2 a denoiser's ``usage``. A
Lightning checkpoint has the same entry at its top level, and the same tensors under ``state_dict``,
prefixed ``network.``.
"""

import json
import threading
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from ..layers import Restoration, UnrolledADMM, Usage
from ..layers.estimator import NoiseEstimator, NoiseJudge, ShortJudge
from ..layers.gate import SpectralGate
from ..layers.judge import ImageJudge
from ..layers.level import LevelEstimator
from ..layers.schedule import WEIGHTS, Schedule
from ..support.atomic import PathLike, replacing
from ..support.execution import uncompiled

_BUILDING = threading.Lock()
FORMAT = 4
ENTRY = "lgtorch"
# Models that serve ``denoise`` and cannot stand alone, by their config's ``kind``. The
# names of the shipped ones begin with it.
HELPERS = {
    "noise": NoiseEstimator,
    "noise-judge": NoiseJudge,
    "noise-level": LevelEstimator,
    "noise-short": ShortJudge,
    "gate": SpectralGate,
    "judge": ImageJudge,
    "schedule": Schedule,
}
Helper = NoiseEstimator | LevelEstimator | ShortJudge | SpectralGate | ImageJudge | Schedule
Network = UnrolledADMM | Restoration | Helper


def shipped() -> list[str]:
    """The names of the shipped denoisers."""
    return [name for name in _names() if name.partition("-")[0] not in HELPERS]


def _names() -> list[str]:
    return sorted(path.stem for path in WEIGHTS.glob("*.safetensors"))


def describe(net: Network) -> str:
    """The entry that a file needs beside the tensors, once it is sure to give ``net`` back."""
    net = uncompiled(net)
    inner = net.net if isinstance(net, Restoration) else net
    if not isinstance(inner, Network) or "step" in inner.config:
        raise ValueError(
            "a model file cannot hold a module or a step of your own, as loading runs no code; "
            "keep the network with torch.save, or save its state_dict"
        )
    usage = {"usage": asdict(net.usage)} if isinstance(net, UnrolledADMM) else {}
    entry = json.dumps({"format": FORMAT, "config": net.config} | usage)
    rebuilt = _build(entry, _tensors(net), "this network")
    if difference := next(_differences(net, rebuilt), None):
        raise ValueError(
            f"this network would load as a different one, because {difference}; "
            "keep it with torch.save, or save its state_dict"
        )
    return entry


def _tensors(net: nn.Module) -> dict[str, Tensor]:
    """Copies, as a file cannot share one tensor between tied layers."""
    return {
        name: value.detach().cpu().contiguous().clone() for name, value in net.state_dict().items()
    }


def _differences(net: nn.Module, rebuilt: nn.Module) -> Iterator[str]:
    """What was replaced or edited in ``net`` that its config and its tensors do not tell."""
    parts, wanted = (dict(one.named_modules(remove_duplicate=False)) for one in (net, rebuilt))
    yield from (f"{name} was added or removed" for name in sorted(parts.keys() ^ wanted.keys()))
    for name, original in wanted.items():
        part, label = parts[name], name or "the network"
        if not isinstance(part, type(original)):
            yield f"{label} is a {type(part).__name__}"
        methods = (key for key in vars(type(original)) if key[:2] != "__" and key != "extra_repr")
        for key in (*methods, "__call__"):
            overridden = getattr(type(part), key) is not getattr(type(original), key)
            if key not in ("exact", "usage") and (overridden or key in vars(part)):
                yield f"{label} has its own {key}"
        for key, value in vars(original).items():
            own = getattr(part, key, None)
            if key[0] != "_" and key != "training" and _plain(own) != _plain(value):
                yield f"{label}.{key} was changed"


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, Tensor) else value


def save(net: Network, path: PathLike) -> None:
    """Write ``net`` to a safetensors file that every later version of ``load`` opens.

    A file holds the constructor's arguments and the weights. A network with a replaced or edited
    part cannot be rebuilt from those, and is refused with a ``ValueError``.

    Args:
        net: the network.
        path: of the file, which is replaced whole or not at all.

    Examples:
        >>> import lgtorch as lg
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     lg.save(lg.load("pwc"), f"{folder}/mine.safetensors")
        ...     len(lg.load(f"{folder}/mine.safetensors").layers)
        11
    """
    from safetensors.torch import save as serialise

    net = uncompiled(net)
    if not isinstance(net, Network):
        raise TypeError(f"save takes an UnrolledADMM, then a path; got {type(net).__name__}")
    data = serialise(_tensors(net), {ENTRY: describe(net)})
    with replacing(path) as scratch:
        scratch.write_bytes(data)


def load(model: PathLike) -> Any:
    """Open a shipped model by name, a model file, or a Lightning checkpoint, on the CPU.

    Only tensors and plain values are read: nothing that the file names is imported or run.
    A shipped name wins over a file of that name; write ``./ecg`` for the file.

    Args:
        model: a name from ``lgtorch models``, or a path.

    Returns:
        The network, in evaluation mode.

    Examples:
        >>> import torch
        >>> import lgtorch as lg
        >>> net = lg.load("general")
        >>> net(torch.randn(2, 500), sigma=0.1).shape
        torch.Size([2, 500])
    """
    if isinstance(model, str) and model in _names():
        model = WEIGHTS / f"{model}.safetensors"
    path = Path(model)
    if not path.is_file():
        raise FileNotFoundError(
            f"no model '{model}': give a model file, a checkpoint, or one of {', '.join(shipped())}"
        )
    try:
        entry, tensors = _read_checkpoint(path) if _is_zip(path) else _read_safetensors(path)
    except OSError:
        raise
    except Exception as error:  # each reader has errors of its own for a damaged file
        raise ValueError(
            f"{path} is not a model file or a checkpoint of plain values, or it is cut short"
            + "; if it is a pickled network, open it with torch.load" * (path.suffix == ".pt")
        ) from error
    if not isinstance(entry, str):
        raise ValueError(
            f"{path} was not written by lgtorch: it has no '{ENTRY}' entry, as is also so for a "
            "checkpoint of a network with a replaced or edited part"
        )
    return _build(entry, tensors, str(path))


def _is_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PK\x03\x04" and zipfile.is_zipfile(file)


def _read_safetensors(path: Path) -> tuple[Any, dict[str, Tensor]]:
    from safetensors import safe_open

    with safe_open(path, "pt") as file:
        names = file.keys()
        return (file.metadata() or {}).get(ENTRY), {n: file.get_tensor(n).clone() for n in names}


def _read_checkpoint(path: Path) -> tuple[Any, dict[str, Tensor]]:
    checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    tensors = checkpoint.get("state_dict", {}).items()
    prefix = "network."
    return checkpoint.get(ENTRY), {n[len(prefix) :]: t for n, t in tensors if n.startswith(prefix)}


def _build(entry: str, tensors: dict[str, Tensor], source: str) -> Any:
    try:
        description = json.loads(entry)
        version = description["format"]
        newer = version > FORMAT
    except (ValueError, KeyError, TypeError):
        raise ValueError(f"{source} has a damaged '{ENTRY}' entry") from None
    if newer:
        raise ValueError(
            f"{source} has format {version}, and this lgtorch reads up to {FORMAT}; upgrade lgtorch"
        )
    try:
        # Starting weights are about to be overwritten, so must not use up the caller's randomness.
        with _BUILDING, torch.random.fork_rng(devices=[]), torch.device("cpu"):
            net = _new_network(description, tensors)
        net.load_state_dict(tensors, assign=True)
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        cause = " ".join(str(error).split())[:200]
        raise ValueError(f"{source} does not match its own configuration: {cause}") from None
    check_weights(tensors.values(), source)
    return net.eval()


def _new_network(description: dict[str, Any], tensors: dict[str, Tensor]) -> nn.Module:
    """The architecture that a ``config`` and a ``usage`` describe."""
    config = description["config"]
    if config.get("layers", 0) > len(tensors):
        raise ValueError("it has more layers than tensors")
    if (kind := config.pop("kind", None)) == "restoration":
        prior = {name.removeprefix("net."): tensor for name, tensor in tensors.items()}
        return Restoration(_new_network(config["net"], prior), len(tensors["schedule.progress"]))
    if kind is not None:
        return HELPERS[kind](**config)
    build = UnrolledADMM.exact if "sparsity" in config else UnrolledADMM
    net = build(tensors["atoms"], **config)
    net.usage = Usage(**description.get("usage", {}))
    return net


def check_weights(weights: Iterable[Tensor], source: str) -> None:
    if not all(tensor.isfinite().all() for tensor in weights):
        raise ValueError(f"{source} holds NaN or infinite weights; its training diverged")
