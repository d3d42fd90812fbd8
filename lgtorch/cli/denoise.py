"""``lgtorch denoise``."""

import argparse
import math
import os
import warnings
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any, cast

import numpy as np

from .. import formats
from ..denoising import Settings
from ..denoising.images.options import ImageOptions
from ..files.deconvolution import Deconvolution
from ..files.images import ImageOutcome
from ..files.job import denoised_file
from ..files.sequences import FileSequence, find_sequences
from ..files.signals import Outcome, noise_file
from ..formats.folders import BASIC
from ..formats.kinds import is_store
from ..formats.output import is_store_target
from ..layers import UnrolledADMM
from ..learning.adapt import STEPS
from ..models import network_on, save
from ..support.atomic import check_writable, replacing
from . import live
from .errors import explain, printable, report, say, without_library_logs
from .options import add_model_options

SUMMARY = "Remove noise from tables, arrays, sound files, biosignal records and images."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "lgtorch denoise IN [IN ...] -o OUT [options]"
    parser.set_defaults(refuse=parser.error)
    parser.epilog = "example: lgtorch denoise noisy.csv -o clean.csv --plot clean.png"
    add = parser.add_argument_group("files").add_argument
    add(
        "inputs",
        nargs="+",
        type=Path,
        metavar="IN",
        help="a file, several, or a folder of them; or - for lines of numbers as they arrive",
    )
    add(
        "-o",
        "--output",
        metavar="OUT",
        help="a file, whose extension sets the format; or a folder, made if it ends in /",
    )
    add(
        "--column",
        action="append",
        default=[],
        help="a column, channel or variable, by name or counted from 0; repeat it for more "
        "(default: all that are numeric, but for times, dates and indices)",
    )
    add(
        "--image",
        action="store_true",
        help="the arrays of an NPY, NPZ, MAT, HDF5 or Zarr file are images",
    )
    add("--plot", type=Path, metavar="PNG", help="draw the input, the result and the residual")
    add("--overwrite", action="store_true", help="allow the output to replace the input")

    add(
        "--delay",
        type=_lines,
        metavar="LINES",
        help="with -: how many later lines a result waits for (default: 16)",
    )

    add = parser.add_argument_group("what a measurement states").add_argument
    add("--errors", metavar="COLUMN", help="the error bars, or none (default: the file's own)")
    add("--times", metavar="COLUMN", help="the samples' places, or none (default: the file's axis)")
    add(
        "--derivative",
        type=int,
        choices=[1, 2],
        metavar="N",
        help="write the slope (1) or the curvature (2) in place of the denoised values",
    )

    model = parser.add_argument_group("the model")
    add_model_options(model, default=None)
    add = model.add_argument
    add(
        "--joint",
        action="store_true",
        help="let the channels of a recording, or the frames of a stack, help each other",
    )
    add("--adapt", action="store_true", help="first tune the model to the file, for up to a minute")
    add("--save-model", type=Path, metavar="FILE", help="keep the model that --adapt made")
    add(
        "--psf",
        metavar="BLUR",
        help="undo a known blur: a file of its point spread function, or a shape with its width in "
        "samples, such as gaussian:2.5, gaussian:5,2,2 for a stack, or decay:8",
    )
    add("--device", help="where to compute, such as cuda (default: cpu)")

    add = parser.add_argument_group("the noise, which is otherwise found out").add_argument
    add(
        "--noise",
        metavar="KIND",
        help="white, coloured or counts; or a file of the noise alone; or a stretch of the input "
        "that holds only noise, as START:STOP in samples",
    )
    add("--strength", type=_level, default=1.0, help="above 1 removes more, and below 1 less")
    add(
        "--hum",
        nargs="?",
        const=True,
        type=_level,
        metavar="HZ",
        help="remove mains hum and its harmonics (default frequency: 50 or 60, as found)",
    )
    add("--rate", type=_level, metavar="HZ", help="samples a second (default: the file's)")
    add(
        "--spikes",
        action="store_true",
        help="replace outliers of up to three samples, or hot pixels",
    )
    add("--sigma", type=_level, help="remove white noise of this deviation, in the file's units")

    add = parser.add_argument_group("for images").add_argument
    add("--fill", action="store_true", help="fill the pixels that are NaN or marked as no data")
    add("--stripes", action="store_true", help="remove the offsets of whole rows and columns")
    add("--mosaic", action="store_true", help="the pixels are a colour camera's raw Bayer pattern")

    add = parser.add_argument_group("for a file that is misread or ambiguous").add_argument
    add("--separator", metavar="CHAR", help="between cells: one character, tab or space")
    add("--decimal", choices=[".", ","], metavar="CHAR", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="of a text file, such as cp1251")
    add(
        "--skip",
        type=_lines,
        default=0,
        metavar="LINES",
        help="pass over a text file's first lines",
    )
    add(
        "--group",
        action="append",
        default=[],
        metavar="COLUMN",
        help="a column whose values tell several series apart; or none, for one series",
    )
    add("--wrapped", action="store_true", help="the table is one signal, several values a line")
    add(
        "--axis",
        type=int,
        help="the axis of an array along which time runs, or the frames that --joint joins",
    )


def _level(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a finite number that is not negative, got {text!r}")


def _lines(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a number of lines, got {text!r}")
    return int(text)


def run(options: argparse.Namespace) -> int:
    if Path("-") in options.inputs and (options.output in (None, "-") or not Path("-").exists()):
        return live.run(options)
    if options.output is None:
        options.refuse("the following arguments are required: -o/--output")
    if options.delay is not None:
        raise ValueError("--delay is for standard input, as in: lgtorch denoise - --delay 16 < IN")
    many = len(options.inputs) > 1 or _is_folder(options.inputs[0])
    names_folder = options.output.endswith(("/", os.sep)) or os.path.isdir(options.output)
    options.output = Path(options.output)
    into_store = is_store(options.inputs[0]) and is_store_target(options.output)
    into_folder = many or (names_folder and not into_store)
    settings = Settings(
        options.sigma,
        options.noise,
        options.strength,
        options.hum,
        options.rate,
        options.spikes,
        options.boundary,
        joint=options.joint,
        flags="--",
        derivative=options.derivative or 0,
    )
    folders = [formats.Folder(path) for path in options.inputs if _is_folder(path)]
    found = {path: folder for folder in folders for path in folder.files}
    sources = [path for path in options.inputs if not _is_folder(path)] + list(found)
    jobs = _plan(options, sources, many, into_folder)
    model = options.model if options.psf is None else None  # which may be a Restoration
    net = network_on(model or "general", options.device, images=None)
    settings.check_model(net.usage)
    if into_folder:
        options.output.mkdir(parents=True, exist_ok=True)
    for path in [] if many else [jobs[0][1], options.plot, options.save_model]:
        if path:
            check_writable(path, folder=is_store_target(path))
    failed, strays = 0, [line for folder in folders for line in folder.passed_over]
    done = 0
    joins_files = options.joint and not options.column and options.psf is None
    sequences = find_sequences(sources) if joins_files else {}
    with ExitStack() as spools:
        for sequence in set(sequences.values()):
            spools.callback(sequence.close)
        for source, target in jobs:
            try:
                _denoise_file(source, target, net, settings, options, sequences.get(source))
                done += 1
            except BrokenPipeError:
                raise
            except Exception as error:
                message = explain(error)
                if not message.startswith((f"{source}:", "cannot write")):
                    message = f"{source}: {message}"
                if not many:
                    raise ValueError(message) from error
                if source in found and found[source].is_stray(source, error):
                    strays.append(f"passed over {message}")
                else:
                    say(f"lgtorch: error: {message}")
                    failed += 1
    for line in strays:
        say(f"lgtorch: {line}")
    if many:
        report(f"denoised {done} of {done + failed} files into {options.output}")
    return 1 if failed or not done else 0


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not is_store(path)


def _plan(
    options: argparse.Namespace, sources: list[Path], many: bool, into_folder: bool
) -> list[tuple[Path, Path]]:
    """Each input with its output, once it is sure that no file will be lost."""
    if options.save_model and not options.adapt:
        raise ValueError("--save-model keeps an adapted model, so it needs --adapt")
    if options.derivative and options.overwrite:
        raise ValueError("a derivative must not replace its measurement, so leave out --overwrite")
    for name in ("adapt", "errors", "times") if options.psf is not None else ():
        if getattr(options, name) not in (None, False, "none"):
            raise ValueError(f"--{name} cannot go with --psf")
    if many and (options.plot or options.save_model):
        raise ValueError("--plot and --save-model take a single input file")
    named_as_file = options.output.suffix.lower() in BASIC and not options.output.is_dir()
    is_file = options.output.is_file() or is_store(options.output)
    if into_folder and (is_file or (many and named_as_file)):
        raise ValueError(f"several inputs need a folder for -o, not the file {options.output}")
    if options.plot and options.plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ValueError(f"--plot must end in .png, .svg or .pdf; got {options.plot}")
    jobs = [
        (path, options.output / path.name if into_folder else options.output) for path in sources
    ]

    extras = [path for path in (options.plot, options.save_model) if path]
    targets = Counter(_identity(path) for path in [*extras, *(target for _, target in jobs)])
    inputs, noise = {_identity(path) for path in sources}, noise_file(options.noise)
    for target in [*extras, *(target for _, target in jobs)]:
        if targets[_identity(target)] > 1:
            raise ValueError(f"two outputs would both be {target}")
        if noise and _identity(target) == _identity(noise):
            raise ValueError(f"{target} is the sample of the noise; choose another name")
        if options.psf and _identity(target) == _identity(Path(options.psf)):
            raise ValueError(f"{target} is the psf; choose another name")
        if _identity(target) in inputs and (target in extras or not options.overwrite):
            advice = "" if target in extras else ", or add --overwrite"
            raise ValueError(f"{target} is an input; choose another name{advice}")
    return jobs


def _identity(path: Path) -> object:
    """The same for two names of one file."""
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()


def _denoise_file(
    source: Path,
    target: Path,
    net: UnrolledADMM,
    settings: Settings,
    options: argparse.Namespace,
    sequence: FileSequence | None,
) -> None:
    reading = formats.Options(
        options.column,
        options.separator,
        options.decimal,
        options.encoding,
        options.skip,
        options.axis,
        tuple(options.group),
        options.wrapped,
        image=options.image,
        errors=options.errors,
        times=options.times,
    )
    deconvolution = None
    if options.psf is not None:
        deconvolution = Deconvolution(options.psf, settings, options.model, options.device, True)
    work = denoised_file(
        source,
        target,
        net,
        settings,
        reading,
        default_model=not options.model,
        device=options.device,
        adapt_steps=STEPS if options.adapt else 0,
        progress=True,
        deconvolution=deconvolution,
        sequence=sequence,
        image_options=ImageOptions(options.fill, options.stripes, options.mosaic),
    )
    # No file takes its place until all of them are complete.
    with without_library_logs(), ExitStack() as stack:
        done = stack.enter_context(work)
        if options.plot:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph")  # a name in a script that the font lacks
                figure = _picture(done)
                figure.savefig(stack.enter_context(replacing(options.plot)), dpi=110)
        if options.save_model and isinstance(done, Outcome):
            save(done.net, stack.enter_context(replacing(options.save_model)))

    report(f"{source} -> {target}")
    for line in done.lines:
        report(line, indent=2)
    for warning in done.warnings:
        say(f"lgtorch: warning: {source}: {warning}")


def _picture(done: Outcome | ImageOutcome) -> Any:
    """Of the first frame, or of the first signals that have the same times."""
    from ..plots import denoising, images

    if isinstance(done, ImageOutcome):
        return images(*done.first)
    part, settings, _, result, found = done.first
    label, x = "sample", None
    if part.axes and (axis := part.axes[0]):
        label, x = f"{axis.name}, in seconds" if axis.is_dates else axis.name, axis.places
    elif part.rate and part.signals.shape[1] < 1 << 24:
        label, x = "seconds", np.arange(part.signals.shape[1]) / part.rate
    return denoising(
        cast(Any, part.signals),
        cast(Any, result),
        names=[printable(name) for name in part.names],
        noise=found.noise if done.has_noise and not done.net.usage.scale else None,
        x=x,
        x_label=printable(label),
        errors=settings.errors,
        derivative=settings.derivative,
    )
