import csv
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
import torch
from lightning import Callback, Trainer
from PIL import Image
from scipy.signal import welch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import lgtorch as lg
from lgtorch_training import Denoising, MixtureData, RecordingData
from lgtorch_training.cli import main, presets, run
from lgtorch_training.simulate import noises

from .helpers import close, mse, normal, scene, wave

QUIET = "--trainer.enable_progress_bar=false --trainer.accelerator=cpu"
BRIEF = f"{QUIET} --data.batches=4 --data.val_batches=1 --data.batch_size=2 --trainer.max_epochs=1"
TINY = f"{BRIEF} --network.layers=2 --trainer.logger=false"
TWO = "--trainer.devices=2 --trainer.strategy=ddp"


@pytest.fixture(autouse=True)
def _in_a_folder_with_recordings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    for seed in range(3):
        np.save(f"data/{seed}.npy", wave(1200, 0.2, seed))


def train(command):
    return run(command.split())


def in_processes(command):
    environment = os.environ | {
        "PYTHONPATH": str(Path(__file__).parent.parent),
        "MASTER_ADDR": "127.0.0.1",
    }
    arguments = [sys.executable, "-m", "lgtorch_training.cli", *command.split()]
    return subprocess.run(arguments, env=environment, capture_output=True, text=True, timeout=200)


def same_weights(one, other):
    other = other.state_dict()
    return all(torch.equal(value, other[name]) for name, value in one.state_dict().items())


def test_a_run_learns_logs_and_says_where_its_model_is(capsys):
    loggers = json.dumps(
        [
            {"class_path": f"{kind}Logger", "init_args": {"save_dir": "runs", "version": 0}}
            for kind in ("CSV", "TensorBoard")
        ],
        separators=",:",
    )
    train(
        f"fit --config pwc {BRIEF} --network.layers=3 --data.batches=40 --trainer.logger={loggers}"
    )
    path = Path(capsys.readouterr().out.split("The model is in ")[1].strip())
    (checkpoint,) = path.parent.glob("checkpoints/*.ckpt")
    assert same_weights(lg.load(path), lg.load(checkpoint))
    logged = list(csv.DictReader((path.parent / "metrics.csv").read_text().splitlines()))[-1]
    assert float(logged["val_oracle_error"]) < float(logged["val_error"]) < 0.3
    assert set(EventAccumulator(str(path.parent)).Reload().Tags()["images"]) == {"atoms", "example"}
    assert (path.parent / "atoms.png").exists()

    tested = train(f"validate --config pwc {TINY} --weights {path}").trainer.callback_metrics
    assert tested["val_error"] == pytest.approx(float(logged["val_error"]), rel=1e-3)
    assert (
        train(
            f"test --config pwc {TINY} --ckpt_path {checkpoint} --network.layers=3"
        ).trainer.callback_metrics["test_error"]
        < 0.3
    )


@pytest.mark.parametrize("name", sorted(set(presets()) - {"predict"}))
def test_every_preset_trains_and_the_shipped_models_come_from_theirs(name):
    for folder in ("noise", "partners"):
        shutil.copytree("data", folder)
    for folder, sigma in (".", 10), ("takes", 10), ("partners", 0):
        Path(folder).mkdir(exist_ok=True)
        for seed in range(2):
            pixels = (
                50 + 100 * scene(64, 64)[..., None] + sigma * normal(64, 64, 3, seed=seed).numpy()
            )
            Image.fromarray(pixels.astype("u1")).save(f"{folder}/{seed}.png")
    folder, pictures = "--data.folder=data --data.length=400", "--data.folder=. --data.size=8"
    options = {
        **dict.fromkeys(["ecg", "recordings", "noisy"], folder),
        **dict.fromkeys(["ecg-ambulatory", "recorded-noise"], f"{folder} --data.noise=noise"),
        **dict.fromkeys(["image", "image-colour", "camera", "camera-colour", "volume"], pictures),
        **dict.fromkeys(["judge", "judge-colour"], "--data.folder=."),
        "schedule-image": "--data.clean.folder=. --data.clean.size=16",
        "image-pairs": "--data.folder=takes --data.size=8 --data.targets=partners",
        "pairs": f"{folder} --data.targets=partners",
    }.get(name, "")
    preset = name.removeprefix("image-") if name == "image-pairs" else name  # the folder decides
    cli = train(f"fit --config {preset} {BRIEF} --data.batches=1 --trainer.logger=false {options}")
    assert cli.trainer.callback_metrics["val_error"].isfinite()
    if name in (
        *lg.models.shipped(),
        "noise",
        "noise-judge",
        "noise-short",
        "gate",
        "judge",
        "judge-colour",
    ):
        trained, shipped = cli.model.network, lg.load(name)
        assert trained.config == shipped.config
        assert getattr(trained, "usage", None) == getattr(shipped, "usage", None)


@pytest.mark.parametrize("model", ["MultiSignature", "Convolutional", "GraphWalk"])
def test_every_signal_model_trains(model):
    cli = train(f"fit --config signature {TINY} --data.signals=lgtorch.signals.{model}")
    assert cli.model.network.dictionary.shape == getattr(lg.signals, model)().dictionary.shape
    assert 0 < cli.trainer.callback_metrics["val_oracle_error"] < 1


def test_noisy_recordings_alone_improve_a_model():
    options = "--weights=pwc-small --data.folder=data --data.batches=60 --model.learning_rate=0.01"
    net = train(f"fit --config noisy {TINY} {options}").model.network
    errors = [
        mse(lg.denoise(wave(1200, 0.2, 9), 0.2, model), wave(1200)) for model in (net, "pwc-small")
    ]
    assert errors[0] < 0.9 * errors[1]


class StopAfterAnEpoch(Callback):
    def on_train_epoch_end(self, trainer, pl_module):
        trainer.should_stop = True


def test_a_resumed_run_equals_an_unbroken_one():
    options = "--trainer.max_epochs=3 --data.workers=1"
    command = f"fit --config pwc {TINY} {options} --trainer.default_root_dir="
    unbroken = train(command + "a").model.network
    stopped = train(command + f"b --trainer.callbacks+={__name__}.StopAfterAnEpoch").model.network
    with pytest.raises(ValueError, match="has layers=2, and not 3"):
        train(command + "b --ckpt_path last --network.layers=3")
    assert same_weights(train(command + "b --ckpt_path last").model.network, unbroken)
    assert not same_weights(stopped, unbroken)


def test_bf16_learns_as_float32_does():
    command = f"fit --config pwc {TINY} --data.batches=20"
    plain, cli = train(command), train(f"{command} --trainer.precision=bf16-mixed")
    assert all(parameter.isfinite().all() for parameter in cli.model.parameters())
    errors = [run.trainer.callback_metrics["val_error"].item() for run in (cli, plain)]
    assert errors[0] == pytest.approx(errors[1], rel=0.05)
    assert errors[0] < 0.6


def test_two_processes_see_different_data_and_end_alike():
    done = in_processes(
        f"fit --config pwc {TINY} {TWO} --trainer.max_epochs=2 --network.gaps=true "
        "--trainer.callbacks+=tests.witness.Witness"
    )
    assert done.returncode == 0, done.stderr
    first, second = (torch.load(f"rank{rank}.pt") for rank in range(2))
    assert len({*first["batches"], *second["batches"]}) == 2 * 4
    assert torch.equal(first["weights"], second["weights"])
    assert done.stdout.count("The model is in") == 1
    assert "--data.batches 8 would make it 4" in done.stderr


def test_two_processes_predict_each_file_once():
    done = in_processes(
        f"predict --config predict --weights=pwc {QUIET} {TWO} --data.folder=data --data.output=out"
    )
    assert done.returncode == 0, done.stderr
    for seed in range(3):
        assert done.stdout.count(f"{seed}.npy ->") == 1
        close(np.load(f"out/{seed}.npy"), lg.denoise(wave(1200, 0.2, seed), model="pwc"), 1e-5)


def test_predict_takes_the_options_of_denoise():
    options = "--data.noise=0:400 --data.strength=0.9 --data.hum=true --data.rate=400"
    train(f"predict --config predict {QUIET} --data.folder=data --data.output=out {options}")
    y = wave(1200, 0.2)
    close(np.load("out/0.npy"), lg.denoise(y, noise=y[:400], strength=0.9, hum=True, rate=400))


def test_predict_gives_images_their_own_models():
    Path("photos").mkdir()
    tifffile.imwrite("photos/a.tif", image := np.float32(wave(1200, 0.2).reshape(30, 40)))
    train(f"predict --config predict {QUIET} --data.folder=photos --data.output=out --data.sigma=1")
    close(tifffile.imread("out/a.tif"), lg.denoise_image(image, 1), 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_training_noises_have_the_spectra_that_they_claim(seed):
    rng = np.random.default_rng(seed)
    for _ in range(10):
        spectrum, _ = noises.draw_spectrum(rng)
        places, power = welch(noises.shaped(rng.normal(size=40_000), spectrum), nperseg=128)
        wanted = np.interp(places, noises.GRID, spectrum)
        assert np.median(power[3:-1] / 2 / wanted[3:-1], axis=0) > 0.9
        assert power[3:-1].sum() / 2 == pytest.approx(wanted[3:-1].sum(), rel=0.15)


def test_recordings_are_split_by_file():
    split = RecordingData("data").library.split(0)
    assert len(split["val"]) == 1
    assert sorted(split["train"] + split["val"]) == sorted(Path("data").iterdir())


def test_mixtures_have_unit_deviation():
    batches = MixtureData(batch_size=100, length=256).dataset("train")
    close(batches[0].clean.std(1, correction=0).median(), 1, 1e-4)
    assert batches[1].clean.isfinite().all()
    assert torch.equal(batches[0].noisy, batches[0].noisy)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit --config best", "one of camera, camera-colour, coloured"),
        ("fit --config ecg", "--data.folder"),
        (
            f"fit --config recordings {TINY} --data.folder=data --data.length=5000",
            "lower --data.length",
        ),
        ("test --config pwc", "give --weights"),
        ("fit --config pwc --ckpt_path last", "no checkpoint 'last'"),
        ("--config pwc fit", "put --config after fit"),
        ("fit", "give --config"),
        ("fit --config pwc --network.layerz 3", "--network.layerz"),
        ("fit --config pwc --network.layers 0", "layers must be"),
        ("fit --config pwc --data.sigma [1,0.1]", "sigma must be"),
        ("fit --config pwc --trainer.accelerator tpu", "xla"),
    ],
)
def test_mistakes_get_one_short_line(monkeypatch, capsys, command, message):
    monkeypatch.setattr(sys, "argv", ["lgtorch-train", *command.split()])
    monkeypatch.setattr(torch, "set_flush_denormal", lambda _: None)
    with pytest.raises(SystemExit, match="1"):
        main()
    line = capsys.readouterr().err.splitlines()[-1]
    assert line.startswith("lgtorch-train: error:")
    assert message in line
    assert len(line) < 300


def test_the_help_opens_with_every_preset(capsys):
    with pytest.raises(SystemExit):
        run(["--help"])
    opening = capsys.readouterr().out.split("the keys that matter")[0]
    assert set(presets()) <= set(opening.replace(",", " ").split())


class Scaling(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.gain = torch.nn.Parameter(torch.zeros(1))

    def forward(self, y, sigma, *, mask, boundary):
        return self.gain * y


def test_a_module_of_ones_own_can_be_trained():
    module, data = Denoising(Scaling()), MixtureData(length=64, batches=4, val_batches=1)
    assert module.objective(data.dataset("train")[0])[0].requires_grad
    Trainer(max_epochs=1, logger=False, enable_checkpointing=False, accelerator="cpu").fit(
        module, data
    )
    assert module.network.gain > 0
