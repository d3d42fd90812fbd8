"""A device that is not the CPU, yet holds real values. Importing it changes torch for good.

It refuses to mix with CPU tensors, has no float64, and counts what it does. It has no autograd.
"""

from collections import Counter
from contextlib import contextmanager

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only
from torch.utils.backend_registration import _setup_privateuseone_for_python_backend

_setup_privateuseone_for_python_backend()
torch.privateuseone.get_amp_supported_dtype = lambda: [torch.float16]
torch.__future__.set_overwrite_module_params_on_conversion(True)
DEVICE = torch.device("privateuseone:0")


def is_ours(device):
    return device is not None and torch.device(device).type == DEVICE.type


class Remote(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, real):
        if real.dtype in (torch.float64, torch.complex128):
            raise TypeError("the stand-in has no float64")
        layout = {"strides": real.stride(), "storage_offset": real.storage_offset()}
        self = cls._make_wrapper_subclass(
            cls, real.shape, dtype=real.dtype, device=DEVICE, **layout
        )
        self.real_values = real
        return self

    @classmethod
    def __torch_dispatch__(cls, *_):
        raise RuntimeError("the stand-in is used outside its block")

    def tolist(self):
        return self.cpu().tolist()


class Dispatch(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.counts = Counter()

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if torch.is_tensor(leaf)]
        remote = [tensor for tensor in tensors if isinstance(tensor, Remote)]
        ends_here = is_ours(kwargs["device"]) if kwargs.get("device") else bool(remote)
        if not remote and not ends_here:
            return op(*args, **kwargs)
        if op is torch.ops.aten.copy_.default:
            ends_here = isinstance(args[0], Remote)
        elif remote and any(t.ndim and not isinstance(t, Remote) for t in tensors):
            raise RuntimeError(f"{op} mixes devices")
        self.counts["operations"] += not op.is_view
        self.counts["inverses"] += "linalg_inv" in str(op)
        if not ends_here:
            self.counts["bytes down"] += sum(t.real_values.nbytes for t in remote)
        elif not remote:
            self.counts["bytes up"] += sum(t.nbytes for t in tensors)
        if kwargs.get("device"):
            kwargs["device"] = torch.device("cpu")
        plain_args, plain_kwargs = tree_map_only(Remote, lambda t: t.real_values, (args, kwargs))
        result = op(*plain_args, **plain_kwargs)
        if op._schema.is_mutable:
            owners = {id(t.real_values): t for t in remote}
            return tree_map_only(torch.Tensor, lambda t: owners.get(id(t), t), result)
        return tree_map_only(torch.Tensor, Remote, result) if ends_here else result


class Literals(TorchFunctionMode):
    """``torch.tensor`` builds its result below the dispatcher."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if function in (torch.tensor, torch.as_tensor) and is_ours(kwargs.get("device")):
            return function(*args, **kwargs | {"device": "cpu"}).to(DEVICE)
        return function(*args, **kwargs)


@contextmanager
def counting():
    with Dispatch() as mode, Literals(), torch.no_grad():
        yield mode.counts
