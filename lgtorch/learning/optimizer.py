"""The optimiser that training and adapting share."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor, nn
from torch.optim.lr_scheduler import LambdaLR

WARM_UP = 50
MOMENTUM, MEMORY = 0.95, 0.99
REFRESH = 10


class Soap(torch.optim.Optimizer):
    """Adam in the eigenbases of each matrix's gradients: SOAP (Vyas et al., 2024).

    Neighbouring patches are strongly correlated, which leaves plain Adam further from the Bayes
    error after the same steps. Our matrices are tiny and many, so those of one shape step as one
    stack; published implementations, which loop over them, spend their time in Python.
    """

    def __init__(self, parameters: Iterable[Tensor], learning_rate: float) -> None:
        alike = defaultdict(list)
        for parameter in parameters:
            alike[parameter.shape, parameter.dtype].append(parameter)
        super().__init__([{"params": group} for group in alike.values()], {"lr": learning_rate})

    def step(self, closure: Any = None) -> Any:
        loss = None if closure is None else closure()
        with torch.no_grad():
            for group in self.param_groups:
                parameters = group["params"]
                gradients = [torch.zeros_like(p) if p.grad is None else p.grad for p in parameters]
                stack = _as_real(torch.stack(gradients))
                rows = stack.shape[1] if stack.ndim > 1 else 1
                change = _direction(self.state[parameters[0]], stack.reshape(len(stack), rows, -1))
                values = [_as_real(parameter) for parameter in parameters]
                torch._foreach_add_(values, list(change.view(stack.shape)), alpha=-group["lr"])
        return loss


def _as_real(values: Tensor) -> Tensor:
    """A view in which a complex number is two real ones."""
    return torch.view_as_real(values) if values.is_complex() else values


def _direction(state: dict[str, Any], gradient: Tensor) -> Tensor:
    if not state:
        state.update(count=0, mean=torch.zeros_like(gradient), power=torch.zeros_like(gradient))
    state["count"] = count = state["count"] + 1
    for side, matrix in (("left", gradient), ("right", gradient.mT)):
        moment = MEMORY * state.get(f"{side}_moment", 0) + matrix @ matrix.mT
        state[f"{side}_moment"] = moment
        if count == 1:
            vectors = torch.linalg.eigh(moment.cpu().double())[1]  # some devices have no float64
            state[side] = vectors.flip(-1).to(moment.dtype).to(moment.device)
        elif count % REFRESH == 0:  # one power iteration keeps the eigenvectors up to date
            turned = moment @ state[side] + 1e-12 * state[side]
            turned = turned.cpu() if turned.is_mps else turned  # which has no QR
            state[side] = torch.linalg.qr(turned)[0].to(moment.device)
    left, right = state["left"], state["right"]
    mean = state["mean"].lerp_(gradient, 1 - MOMENTUM) / (1 - MOMENTUM**count)
    power = state["power"].lerp_((left.mT @ gradient @ right).square(), 1 - MEMORY)
    scaled = (left.mT @ mean @ right) / ((power / (1 - MEMORY**count)).sqrt() + 1e-8)
    # When the basis turns, a direction's recorded power can be far too small for a moment.
    return left @ scaled.clamp(-3, 3) @ right.mT


def rate_factor(step: int, progress: float, warm_up: int = WARM_UP) -> float:
    """A linear warm-up, and a cosine decay that ends at a ``progress`` of 1."""
    return min(1, (step + 1) / warm_up) * (1 + math.cos(math.pi * min(1, progress))) / 2


def optimizer_for(net: nn.Module, learning_rate: float, steps: int) -> tuple[Soap, LambdaLR]:
    """SOAP on whatever is not frozen, and the schedule for a run of ``steps``."""
    parameters = [parameter for parameter in net.parameters() if parameter.requires_grad]
    if not parameters:
        raise ValueError("every parameter is frozen, so there is nothing to train")
    optimizer, warm_up = Soap(parameters, learning_rate), min(WARM_UP, max(1, steps // 10))
    return optimizer, LambdaLR(optimizer, lambda step: rate_factor(step, step / steps, warm_up))
