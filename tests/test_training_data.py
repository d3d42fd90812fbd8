"""Training on recorded noise, on pairs, under coloured noise and on images."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from lightning import Trainer
from scipy.signal import welch

import lgtorch as lg
from lgtorch_training import (
    Denoising,
    MixtureData,
    NoisyRecordingData,
    PairData,
    RecordedNoiseData,
    RecordingData,
)

from .helpers import close, filtered, mse, normal, wave

SMALL = {"length": 256, "batch_size": 4, "batches": 60, "val_batches": 1}


def whistle(length, seed):
    """Narrow-band noise in bursts, which a model for white noise takes for signal."""
    return 0.3 * filtered(length, ([1], [1, -0.9, 0.95]), seed) * (np.arange(length) % 500 < 300)


@pytest.fixture(autouse=True)
def _folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed in range(3):
        files = {"clean": wave(3000), "noise": whistle(3000, seed)}
        files |= {
            "noisy": wave(3000) + files["noise"],
            "again": wave(3000) + whistle(3000, 9 + seed),
        }
        for folder, values in files.items():
            Path(folder).mkdir(exist_ok=True)
            soundfile.write(f"{folder}/{seed}.wav", values, 500, "DOUBLE")


@pytest.mark.parametrize(
    "data",
    [
        lambda: RecordedNoiseData("clean", noise="noise", **SMALL),
        lambda: PairData("noisy", targets="clean", **SMALL),
        lambda: PairData("noisy", targets="again", both_noisy=True, **SMALL),
    ],
    ids=["recorded noise", "pairs", "two takes"],
)
def test_real_noise_is_learned_and_the_model_knows_its_use(data):
    net = lg.UnrolledADMM(lg.dictionaries.dct(12).float(), 2, features=4)
    quiet = dict.fromkeys(["logger", "enable_checkpointing", "enable_progress_bar"], False)
    Trainer(accelerator="cpu", max_epochs=1, **quiet).fit(
        Denoising(net, learning_rate=0.03), data()
    )
    assert (net.usage.rate, net.usage.scale) == (500, 0.1)
    y = 7 + 50 * (wave(3000) + whistle(3000, 99))
    assert mse(lg.denoise(y, model=net), 7 + 50 * wave(3000)) < 0.2 * mse(y, 7 + 50 * wave(3000))


def test_validation_has_its_own_stretch_of_noise_and_the_ratio_is_as_asked():
    for seed in range(3):  # fast noise first, and slow noise in the last tenth
        soundfile.write(
            f"noise/{seed}.wav", np.r_[np.tile([1, -1], 1350), np.tile([1, 1, -1, -1], 75)] / 2, 500
        )
    data = RecordedNoiseData(
        "clean", noise="noise", snr=(6, 6), clean_share=0, vary_share=0, **SMALL
    )
    data.setup("fit")
    for stage, correlation in ("train", -1), ("val", 0):
        for batch in map(data.dataset(stage).__getitem__, range(10)):
            noise = batch.noisy - batch.clean
            close(noise.std(1), [10 ** (-6 / 20)] * 4, 0.01)
            close(
                (noise[:, 1:] * noise[:, :-1]).mean(1) / noise.var(1) + 2,
                [2 + correlation] * 4,
                0.02,
            )


def test_pairs_must_match():
    Path("clean/1.wav").rename("clean/7.wav")
    with pytest.raises(ValueError, match=r"1\.wav has no partner"):
        PairData("noisy", targets="clean")
    soundfile.write("again/2.wav", wave(2999), 500)
    with pytest.raises(ValueError, match=r"length 3000, and its partner .* 2999"):
        PairData("noisy", targets="again").setup("fit")


def test_files_are_resampled_to_the_rate_and_notes_are_passed_over():
    Path("clean/README.txt").write_text("Recorded at 500 Hz, on 3 days.\n")
    Path("clean/log.txt").write_text("Day 1: the lamp failed\nDay 2: fine\n")
    with pytest.warns(UserWarning, match=r"passed over .*(README|log)\.txt"):
        data = RecordingData("clean", rate=250)
    data.setup("fit")
    assert (len(data.library.files), data.usage().rate) == (3, 250)
    close(data.library.tracks["val"][0].values[20:700], wave(3000)[40:1400:2], 0.01)


def test_coloured_noise_has_the_spectrum_that_the_network_is_told():
    batch = MixtureData(coloured_share=1, length=8192, batch_size=6).dataset("train")[0]
    _, power = welch(((batch.noisy - batch.clean) / batch.sigma[:, None]).numpy(), nperseg=64)
    told = batch.spectrum[:, ::32].numpy()
    close(power[:, 3:-1].sum(1) / 2 / told[:, 3:-1].sum(1), np.ones(6), 0.2)
    assert told.std(1).max() > 0.2


def test_sure_estimates_the_error_under_coloured_noise():
    np.save("noisy/a.npy", wave(20_000) + 0.1 * filtered(20_000))
    for path in Path("noisy").glob("*.wav"):
        path.unlink()
    data = NoisyRecordingData("noisy", length=4000, batch_size=8)
    data.setup("fit")
    batch, (track,) = data.dataset("train")[0], data.library.tracks["train"]
    assert track.scale == pytest.approx(0.1, rel=0.05)
    estimate = Denoising(lg.load("general"), loss="sure").objective(batch)[1] * batch.sigma[0] ** 2
    truth = mse(lg.denoise(wave(20_000) + 0.1 * filtered(20_000)), wave(20_000)) / 0.01
    assert estimate.item() == pytest.approx(truth, abs=0.1)


def test_partners_columns_are_matched_by_name_and_rates_must_agree():
    for folder, order in ("x", 1), ("t", -1):
        Path(folder).mkdir()
        columns = np.c_[wave(600, 0.1), normal(600)][:, ::order]
        np.savetxt(
            f"{folder}/a.csv", columns, delimiter=",", header=",".join("ab"[::order]), comments=""
        )
    (data := PairData("x", targets="t")).setup("fit")
    close(*np.stack([track.values for track in data.library.tracks["train"]], 1))
    soundfile.write("clean/1.wav", wave(3000), 250)
    for data in PairData("noisy", targets="clean"), RecordedNoiseData("clean", noise="noise"):
        with pytest.raises(ValueError, match="from 250 to 500 Hz"):
            data.setup("fit")
