"""``lgtorch-train predict``: a folder of recordings, shared among the devices."""

from dataclasses import replace
from pathlib import Path

import torch
from lightning import LightningDataModule
from lightning.pytorch.utilities import rank_zero_only
from torch.utils.data import DataLoader

from lgtorch import UnrolledADMM, formats
from lgtorch.cli.errors import USER_ERRORS, explain, printable, say, without_library_logs
from lgtorch.denoising import Settings
from lgtorch.files.job import denoised_file
from lgtorch.files.signals import noise_file
from lgtorch.models import shipped_on

from .data.folders import Columns, reading


class Job:
    """A plain class, as Lightning would take a tuple or a dataclass apart to look for tensors."""

    def __init__(
        self,
        source: Path,
        target: Path,
        settings: Settings,
        options: formats.Options,
        folder: formats.Folder,
    ) -> None:
        self.source, self.target, self.settings, self.options = source, target, settings, options
        self.folder = folder


class PredictionData(LightningDataModule):
    """Files to denoise. Lightning hands each to exactly one rank, which writes its result.

    Args:
        folder: of files that ``lgtorch denoise`` can read.
        output: the folder for the results, which keep their names and forms.
        columns: the columns to denoise in each file; by default every signal.
        sigma: the deviation of the files' white noise; by default the noise is measured.
        noise: white, coloured or counts; a file of the noise alone; or a stretch START:STOP.
        strength: a factor on the noise's deviation: above 1 removes more.
        hum: the frequency of mains hum to remove, in Hz; true for 50 or 60.
        rate: samples a second; by default each file's own.
        spikes: replace outliers of up to three samples.
        joint: let the channels of each file help each other.
        image: the arrays of NPY, NPZ, MAT and HDF5 files are images.
        errors: the column of error bars, or none; by default each file's own.
        times: the column of the samples' places, or none; by default each file's axis.
        derivative: 1 or 2, to write the slope or the curvature in place of the values.

    Examples:
        >>> from lgtorch_training import PredictionData
        >>> data = PredictionData("noisy_files", "results")  # doctest: +SKIP
    """

    def __init__(
        self,
        folder: str,
        output: str,
        *,
        columns: Columns = None,
        sigma: float | None = None,
        noise: str | None = None,
        strength: float = 1.0,
        hum: bool | float | None = None,
        rate: float | None = None,
        spikes: bool = False,
        joint: bool = False,
        image: bool = False,
        errors: int | str | None = None,
        times: int | str | None = None,
        derivative: int = 0,
    ) -> None:
        super().__init__()
        if derivative not in (0, 1, 2):
            raise ValueError(f"--data.derivative must be 1 or 2, got {derivative}")
        self.folder, self.output = formats.Folder(Path(folder)), Path(output)
        if self.output.exists() and self.output.samefile(folder):
            raise ValueError("the results would replace the recordings; choose another output")
        settings = Settings(sigma, noise, strength, hum, rate, spikes, joint=joint, flags="--data.")
        settings = replace(settings, derivative=derivative)
        errors, times = (None if column is None else str(column) for column in (errors, times))
        options = replace(reading(columns), image=image, errors=errors, times=times)
        self.jobs = [
            Job(path, self.output / path.name, settings, options, self.folder)
            for path in self.folder.files
        ]
        sample = noise_file(noise)
        if sample and any(job.target.resolve() == sample.resolve() for job in self.jobs):
            raise ValueError(f"a result would replace {sample}; choose another output")

    def predict_dataloader(self) -> DataLoader[Job]:
        self.output.mkdir(parents=True, exist_ok=True)
        for line in self.folder.passed_over:
            rank_zero_only(say)(f"lgtorch-train: {line}")
        return DataLoader(self.jobs, batch_size=None)  # type: ignore[arg-type]


def denoise_file(job: Job, net: UnrolledADMM) -> bool:
    """Whether it worked. A bad file is reported, and does not stop the rest."""
    try:
        options = (
            replace(job.options, columns=()) if formats.images.named(job.source) else job.options
        )
        default = getattr(net, "config", None) == shipped_on("general", torch.device("cpu")).config
        work = denoised_file(
            job.source,
            job.target,
            net,
            job.settings,
            options,
            default_model=default,
            device=next(net.parameters()).device,
        )
        with without_library_logs(), work as done:
            remarks = [*done.lines, *done.warnings]
    except USER_ERRORS as error:
        stray = job.folder.is_stray(job.source, error)
        say(f"lgtorch-train: {'passed over' if stray else 'error:'} {job.source}: {explain(error)}")
        return stray
    print(printable("; ".join([f"{job.source} -> {job.target}", *remarks])), flush=True)
    return True
