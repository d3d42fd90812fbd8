"""Training a peer or a variant on a preset's data, for a given time on one core."""

import itertools
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch
import yaml
from jsonargparse import ArgumentParser
from torch import nn

import lgtorch as lg
from lgtorch.learning.optimizer import Soap, rate_factor
from lgtorch_training import Denoising
from lgtorch_training.cli import presets
from lgtorch_training.data.seeded import CleanData

CACHE = Path("runs/benchmarks")


class Preset:
    """A shipped config's data, without gaps, which the CNN cannot take; and its loss."""

    def __init__(self, name: str, **data_options: object) -> None:
        self.name, self.config = name, yaml.safe_load(Path(presets()[name]).read_text())
        self.config["data"]["init_args"].update(data_options, gap_share=0.0)
        parser = ArgumentParser()
        parser.add_subclass_arguments(CleanData, "data")
        self.data = parser.instantiate(parser.parse_object({"data": self.config["data"]})).data
        self.data.setup("fit")

    def steps(self, net: nn.Module) -> Iterator[Soap]:
        """Train endlessly. The caller sets the learning rate before each step."""
        module = Denoising(net, loss=self.config["model"].get("loss", "mse"))
        optimizer, batches = Soap(net.parameters(), 0.0), self.data.dataset("train")
        for index in itertools.count():
            yield optimizer
            optimizer.zero_grad()
            module.objective(batches[index])[0].backward()
            nn.utils.clip_grad_norm_(net.parameters(), 1.0)
            optimizer.step()

    def shipped_seconds(self) -> float:
        """How long the shipped model takes to train here, from the time of 100 steps."""
        with one_core():
            stamps = [
                time.process_time() for _ in itertools.islice(self.steps(lg.load(self.name)), 111)
            ]
        return (
            (stamps[-1] - stamps[10])
            / 100
            * self.data.batches
            * self.config["trainer"]["max_epochs"]
        )

    def trained(self, label: str, net: nn.Module, rate: float, seconds: float | None) -> float:
        """Train ``net`` for ``seconds``, or as long as the shipped model; return how long.

        The weights are kept in ``runs/benchmarks``, and used again if they are there.
        """
        path = CACHE / f"{self.name}-{label}.pt"
        if not path.exists():
            seconds = seconds or self.shipped_seconds()
            with one_core():
                next(itertools.islice(self.steps(net), 1, None))  # at a rate of 0; it may compile
                start = time.process_time()
                for step, optimizer in enumerate(self.steps(net)):
                    if (progress := (time.process_time() - start) / seconds) >= 1:
                        break
                    for group in optimizer.param_groups:
                        group["lr"] = rate * rate_factor(step, progress)
            CACHE.mkdir(parents=True, exist_ok=True)
            torch.save({"seconds": seconds, "weights": net.state_dict()}, path)
        saved = torch.load(path, weights_only=True)
        net.load_state_dict(saved["weights"])
        return saved["seconds"]


@contextmanager
def one_core() -> Iterator[None]:
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(threads)
