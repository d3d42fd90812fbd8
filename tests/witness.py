"""A callback through which a test sees inside each DDP process."""

import torch
from lightning import Callback


class Witness(Callback):
    def on_fit_start(self, trainer, pl_module):
        self.batches = []

    def on_train_batch_start(self, trainer, pl_module, batch, batch_idx):
        self.batches.append(batch.noisy.sum().item())

    def on_fit_end(self, trainer, pl_module):
        weights = torch.nn.utils.parameters_to_vector(pl_module.parameters())
        torch.save({"batches": self.batches, "weights": weights}, f"rank{trainer.global_rank}.pt")
