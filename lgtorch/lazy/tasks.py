"""A Dask task for each tile. They are the tiles used in memory, so the chunks change nothing."""

import itertools
import threading
import uuid
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import dask
import dask.array as da
import numpy as np
import torch
from dask.highlevelgraph import HighLevelGraph

from ..core.tiles import Tile
from ..support.samples import float_dtype

_lock = threading.Lock()
_threads_before: list[int] = []  # torch's, once for each task that is running


def as_array(array: Any, name: str, namesake: str) -> Any:
    if not isinstance(array, da.Array):
        raise TypeError(
            f"{name} must be a Dask array, got {type(array).__name__}; use lg.{namesake}, or "
            "dask.array.from_array"
        )
    if array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers, got dtype {array.dtype}")
    if np.isnan(array.size):
        raise ValueError(f"the shape of {name} is unknown; call its compute_chunk_sizes()")
    if isinstance(array._meta, np.ma.MaskedArray):
        return da.ma.filled(array.astype(float_dtype(array.dtype)), np.nan)
    return array


def unmasked(chunk: np.ndarray) -> np.ndarray:
    """Dask does not always know that its chunks have masks."""
    if not isinstance(chunk, np.ma.MaskedArray):
        return chunk
    return np.ma.filled(chunk.astype(float_dtype(chunk.dtype)), np.nan)


def whole(*slices: slice) -> list[Tile]:
    """Tiles along one axis that see nothing but themselves."""
    return [Tile((one,), (one,), (slice(0, one.stop - one.start),)) for one in slices]


def by_axis(tiles: Sequence[Tile]) -> list[list[Tile]]:
    """The tiles along each axis, of which ``tiles`` are all the combinations."""
    axes: list[dict[int, Tile]] = [{} for _ in tiles[0].own]
    for tile in tiles:
        for found, (own, seen, inner) in zip(axes, zip(*tile, strict=True), strict=True):
            found[own.start] = Tile((own,), (seen,), (inner,))
    return [list(found.values()) for found in axes]


def tiled(
    work: Callable[..., np.ndarray], job: Any, axes: list[list[Tile]], arrays: list[Any], dtype: Any
) -> Any:
    """The lazy array of ``work(job, tile, *blocks)`` for each tile; ``blocks`` are what it sees.

    ``job`` is sent to each worker once. An array's axis of length 1 serves every tile along it.
    """
    seen = [[tile.seen[0] for tile in tiles] for tiles in axes]
    blocks = [
        _gathered(
            one, [own if n > 1 else [slice(0, 1)] for own, n in zip(seen, one.shape, strict=True)]
        )
        for one in arrays
    ]
    return da.map_blocks(
        _run,
        *blocks,
        shared=dask.delayed(_Shared(work, job, axes), traverse=False),
        chunks=[tuple(tile.own[0].stop - tile.own[0].start for tile in tiles) for tiles in axes],
        meta=np.empty((0,) * len(axes), dtype),
        name=f"denoise-{dask.base.tokenize(blocks)}",
    )


class _Shared:
    """Dask does not look into this, and so keeps it in one piece."""

    def __init__(self, work: Callable[..., np.ndarray], job: Any, axes: list[list[Tile]]) -> None:
        self.work, self.job, self.axes = work, job, axes


def _run(*blocks: np.ndarray, shared: _Shared, block_id: tuple[int, ...] = ()) -> np.ndarray:
    along = (tiles[number] for tiles, number in zip(shared.axes, block_id, strict=True))
    tile = Tile(*(sum(parts, ()) for parts in zip(*along, strict=True)))
    with _one_thread():
        return shared.work(shared.job, tile, *blocks)


@contextmanager
def _one_thread() -> Iterator[None]:
    """Dask runs a task on each of a worker's threads, so a task must start no more.

    torch's setting is partly the process's, so all tasks put back what the first of them found.
    """
    with _lock:
        _threads_before.append(_threads_before[0] if _threads_before else torch.get_num_threads())
        torch.get_num_threads()  # a thread's first call would undo the next line
        torch.set_num_threads(1)
    try:
        yield
    finally:
        with _lock:
            torch.set_num_threads(_threads_before.pop())


def _gathered(array: Any, wanted: list[list[slice]]) -> Any:
    """An array whose chunks are those slices along each axis. They may overlap, and wrap around.

    Dask's own ``overlap`` cannot reach beyond the next chunk.
    """
    name, graph = f"gather-{uuid.uuid4().hex}", dict[Any, Any]()
    edges = ([0, *itertools.accumulate(sizes)] for sizes in array.chunks)
    axes = [[_parts(one, ends) for one in own] for own, ends in zip(wanted, edges, strict=True)]
    for place in np.ndindex(*map(len, wanted)):
        sources, keys = [own[number] for own, number in zip(axes, place, strict=True)], []
        for number, choice in enumerate(itertools.product(*sources)):
            chunk, slices = zip(*choice, strict=True)
            keys.append((f"cut-{name}", *place, number))
            graph[keys[-1]] = _cut, (array.name, *chunk), slices
        graph[name, *place] = _joined, keys, tuple(map(len, sources))
    chunks = [tuple(one.stop - one.start for one in own) for own in wanted]
    return da.Array(HighLevelGraph.from_collections(name, graph, [array]), name, chunks, meta=array)


def _parts(wanted: slice, edges: list[int]) -> list[tuple[int, slice]]:
    """The chunks that hold a slice, each with its part."""
    parts, start = [], wanted.start
    while start < wanted.stop:
        chunk = bisect_right(edges, place := start % edges[-1]) - 1
        size = min(edges[chunk + 1] - place, wanted.stop - start)
        parts.append((chunk, slice(place - edges[chunk], place - edges[chunk] + size)))
        start += size
    return parts


def _cut(chunk: np.ndarray, slices: tuple[slice, ...]) -> np.ndarray:
    return np.array(unmasked(chunk[slices]))  # a view would keep the whole chunk in memory


def _joined(parts: list[Any], counts: tuple[int, ...]) -> np.ndarray:
    for axis, count in reversed(list(enumerate(counts))):
        parts = [np.concatenate(parts[k : k + count], axis) for k in range(0, len(parts), count)]
    return parts[0]
