"""Progress bars."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(
    wanted: bool, total: float, label: str, unit: str, delay: float = 0
) -> Iterator[Callable[[float], object]]:
    """A function that advances a bar on standard error. The bar shows after ``delay`` seconds."""
    if not wanted:
        yield lambda _: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, desc=label, unit=f" {unit}", unit_scale=total > 1e5, delay=delay) as bar:
        yield bar.update
