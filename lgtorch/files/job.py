"""The one way through a file, for ``lgtorch denoise`` and ``lgtorch-train predict``."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from .. import formats
from ..denoising import Settings
from ..denoising.images.options import ImageOptions
from ..formats import images
from ..layers import UnrolledADMM
from ..models import Device, check_model_kind
from .deconvolution import Deconvolution
from .guard import Guard
from .images import ImageOutcome, denoise_picture
from .sequences import FileSequence
from .signals import Outcome, denoise_recording


@contextmanager
def denoised_file(
    path: Path,
    target: Path,
    net: UnrolledADMM,
    settings: Settings,
    reading: formats.Options,
    *,
    default_model: bool = False,
    device: Device = None,
    adapt_steps: int = 0,
    progress: bool = False,
    deconvolution: Deconvolution | None = None,
    image_options: ImageOptions | None = None,
    sequence: FileSequence | None = None,
) -> Iterator[Outcome | ImageOutcome]:
    """Read, denoise and check. ``target`` takes its place when the block ends without an error.

    ``settings.noise`` may also name a file of the noise alone, or a stretch of the input. If
    ``net`` is only the ``default_model``, images get their own, on ``device``. A ``deconvolution``
    takes the place of the denoising. An image that is one of a ``sequence`` is joined with the
    others.
    """
    source: formats.Recording | images.Picture
    done: Outcome | ImageOutcome
    image_options = image_options or ImageOptions()
    if deconvolution is not None and image_options != ImageOptions():
        raise ValueError("--fill, --stripes and --mosaic cannot go with --psf")
    with ExitStack() as stack:
        if reading.image or images.is_image(path):
            if adapt_steps:
                raise ValueError("--adapt does not apply to an image")
            if settings.derivative or reading.names_roles:
                raise ValueError("--derivative, --errors and --times do not apply to an image")
            source = images.for_target(images.read(path, reading), target)
            stack.callback(source.close)
        else:
            if image_options != ImageOptions():
                raise ValueError("--fill, --stripes and --mosaic are for images; see also --image")
            reading = replace(reading, derivative=bool(settings.derivative))
            source = formats.for_target(formats.read(path, reading), target)
        guard = Guard(source, target)
        output = stack.enter_context(guard.writing())
        if deconvolution is not None:
            done = deconvolution.write(source, output)
        elif isinstance(source, images.Picture):
            model = None if default_model else net
            denoise = sequence.denoise if sequence else denoise_picture
            done = denoise(source, output, model, device, settings, image_options, progress)
            source.close()  # Windows replaces no open file
        else:
            net = check_model_kind(net, False)
            done = denoise_recording(source, output, net, settings, reading, adapt_steps, progress)
        done.lines.extend(guard.check(output))
        yield done
