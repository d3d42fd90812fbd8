"""Training a ``Restoration`` on a user's operator, from YAML."""

from pathlib import Path

import torch

import lgtorch as lg
from lgtorch_training.cli import run

CONFIG = """
data:
  class_path: lgtorch_training.RestorationData
  init_args:
    prior: pwc-small
    operator: {class_path: torch.nn.AvgPool1d, init_args: {kernel_size: 4}}
    clean: {class_path: lgtorch_training.MixtureData, init_args: {length: 64}}
    iterations: 2
    learn_prior: true
    batch_size: 2
    batches: 2
    val_batches: 1
trainer: {max_epochs: 1, logger: false, accelerator: cpu, enable_progress_bar: false}
"""


def test_a_run_changes_the_schedule_and_the_prior_and_leaves_both(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.yaml").write_text(CONFIG)
    trained = run(["fit", "--config", "mine.yaml"]).model.network
    saved, start = lg.load("runs/model.safetensors"), lg.layers.Restoration(lg.load("pwc-small"), 2)
    torch.testing.assert_close(saved.state_dict(), trained.state_dict())
    assert not torch.equal(saved.schedule.log_weight, start.schedule.log_weight)
    assert not torch.equal(saved.net.atoms, start.net.atoms)
