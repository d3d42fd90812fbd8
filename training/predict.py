"""``lgtorch-train predict``: a folder of recordings, shared among the devices."""

from pathlib import Path
from typing import NamedTuple

from lightning import LightningDataModule
from torch.utils.data import DataLoader

from lgtorch import UnrolledADMM, formats
from lgtorch.atomic import replacing
from lgtorch.cli.errors import USER_ERRORS, explain, printable, say
from lgtorch.formats.results import denoised

from .recordings import Columns, reading


class Job(NamedTuple):
    source: Path
    target: Path
    sigma: float | None
    columns: Columns


class PredictionData(LightningDataModule):
    """Files to denoise. Lightning hands each to exactly one rank, which writes its result.

    Args:
        folder: of files that ``lgtorch denoise`` can read.
        output: the folder for the results, which keep their names and forms.
        columns: the columns to denoise in each file; by default every signal.
        sigma: the deviation of the files' noise; by default estimated for each signal.
    """

    def __init__(
        self,
        folder: str,
        output: str,
        *,
        columns: Columns = None,
        sigma: float | None = None,
    ) -> None:
        super().__init__()
        files, self.output = formats.find_recordings(Path(folder)), Path(output)
        if self.output.exists() and self.output.samefile(folder):
            raise ValueError("the results would replace the recordings; choose another output")
        self.jobs = [Job(path, self.output / path.name, sigma, columns) for path in files]

    def predict_dataloader(self) -> DataLoader[Job]:
        self.output.mkdir(parents=True, exist_ok=True)
        return DataLoader(self.jobs, batch_size=None)  # type: ignore[arg-type]


def denoise_file(job: Job, net: UnrolledADMM) -> bool:
    """Whether it worked. A bad file is reported, and does not stop the rest."""
    try:
        recording = formats.read(job.source, reading(job.columns))
        work = denoised(recording, net, job.sigma, "open", job.target.parent, progress=False)
        with work as (result, report), replacing(job.target) as scratch:
            notes = formats.write(recording, result, scratch)
    except USER_ERRORS as error:
        say(f"lgtorch-train: error: {job.source}: {explain(error)}")
        return False
    filled = [f"filled {report.filled.sum()} missing"] * bool(report.filled.any())
    remarks = [*filled, *notes, *recording.warnings, *filter(None, report.doubts[:1])]
    print(printable("; ".join([f"{job.source} -> {job.target}", *remarks])), flush=True)
    return True
