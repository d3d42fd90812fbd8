"""Prints, as JSON, what happens on the stand-in device. It needs a process of its own."""

import json
import warnings

import torch

import lgtorch as lg
from lgtorch.cli import selfcheck
from lgtorch.learning import optimizer_for

from .helpers import normal, unit
from .stand_in import DEVICE, counting


def counted(call, *tensors):
    with counting():
        tensors = [tensor.to(DEVICE) for tensor in tensors]
    with counting() as counts:
        call(*tensors)
    return {name: counts[name] for name in ("operations", "inverses", "bytes down", "bytes up")}


def soap(device):
    net = lg.load("pwc-small").to(device)
    optimizer, _ = optimizer_for(net, 0.1, 12)
    for step in range(12):
        for parameter in net.parameters():
            parameter.grad = normal(1, *parameter.shape, seed=step)[0].float().to(device)
        optimizer.step()
    return net.atoms.cpu()


def main():
    warnings.simplefilter("ignore")
    y, atoms, facts = selfcheck.signals(32, 2400), unit(16, 40).float(), {}
    facts["first call"] = counted(lambda y: lg.denoise(y, 0.1), y[:2])
    facts["second call"] = counted(lambda y: lg.denoise(y, 0.1), y[:2])
    with counting():
        alike = (
            "denoise, pwc",
            "denoise, signature",
            "denoise, ecg",
            "denoise, image",
            "denoise, camera",
        )
        paths = [one for one in list(selfcheck.paths().items())[:-2] if one[0] not in alike]
        facts["differences"] = {name: selfcheck.difference(path, DEVICE) for name, path in paths}
        facts["differences"]["soap"] = float((soap(DEVICE) - soap("cpu")).abs().max())
    facts["bytes"] = y[:2].nbytes
    for rows in (2, 32):
        facts[f"{rows} rows"] = counted(lambda y: lg.denoise(y, model="pwc-small"), y[:rows])
    holed = torch.where(torch.arange(24_000) % 500 < 5, torch.nan, selfcheck.signals(1, 24_000))
    facts["gaps"], facts["bytes with gaps"] = counted(lg.denoise, holed), holed.nbytes

    patches = 1e3 * atoms[:, 0] + normal(50, 2).float() @ atoms[:, 1:3].T
    facts["omp"] = counted(lambda p, d: lg.omp(p, d, max_error=1.0), patches, atoms)
    facts["omp steps"] = int(lg.omp(patches, atoms, max_error=1.0).count_nonzero(1).max())
    with counting():
        codes = lg.omp(patches.to(DEVICE), atoms.to(DEVICE), max_error=1.0).cpu()
    facts["omp error"] = float((patches - codes @ atoms.T).norm(dim=1).max())
    few, more = (
        counted(lambda y, d, k=k: lg.admm(y, d, 2, iterations=k), y[:2, :100], atoms)
        for k in (2, 12)
    )
    facts["admm iteration"] = (more["operations"] - few["operations"]) / 10
    print(json.dumps(facts))


if __name__ == "__main__":
    main()
