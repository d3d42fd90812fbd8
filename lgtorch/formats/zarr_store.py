"""Zarr stores in folders, versions 2 and 3, with the conventions of OME-Zarr and of xarray."""

import base64
import posixpath
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.storage import LocalStore

from .arrays import Array, StoredFile
from .chunks import Opener
from .kinds import ZARR_METADATA
from .netcdf import coordinates_of, marks_of
from .output import Contents, Output
from .recording import damage

LONE = "array"  # the name of one that is the whole store
LETTERS = {"t": "T", "c": "C", "z": "Z", "y": "Y", "x": "X", "time": "T", "channel": "C"}
LOSSLESS_FILTERS = ("transpose", "shuffle")


class ZarrFile(StoredFile):
    def __init__(self, path: Path) -> None:
        super().__init__(path, "Zarr")
        for link in (one for one in path.rglob("*") if one.is_symlink()):
            raise ValueError(f"{link.name} in it is a link, which is not followed; copy it whole")
        with damage("Zarr"):
            nodes = _nodes(path)
            axes, auxiliary = _image_axes(nodes), _auxiliary(nodes)
            for inner, node in nodes.items():
                name = inner or (LONE if isinstance(node, zarr.Array) else "")
                for key, value in node.attrs.items():
                    if type(value) in (int, float):
                        self.members[f"{name}@{key}"] = np.asarray(value)
                if isinstance(node, zarr.Array):
                    self.members[name] = None
                    if node.dtype.kind in "fiu":
                        self.arrays[name] = _described(
                            node, axes.get(inner, ""), inner in auxiliary
                        )
        self.holds_images, self._is_lone = bool(axes), isinstance(nodes[""], zarr.Array)

    @contextmanager
    def opened(self, path: Path) -> Iterator[Opener]:
        yield lambda name: self._array(LocalStore(path, read_only=True), name)

    @contextmanager
    def copied(self, output: Output) -> Iterator[Opener]:
        output.path.mkdir()
        for old in sorted(self.path.rglob("*")):
            new = output.path / old.relative_to(self.path)
            if old.is_dir():
                new.mkdir()
            else:
                shutil.copyfile(old, new)
        store = _DeferringStore(output.path)
        yield lambda name: self._array(store, name)
        if store.error:
            raise store.error

    def structure(self, path: Path) -> Contents:
        for file in sorted(one for one in path.rglob("*") if one.name in ZARR_METADATA):
            yield "its groups, arrays and attributes", (file.relative_to(path), file.read_bytes())

    def _array(self, store: LocalStore, name: str) -> Any:
        mode: Any = "r" if store.read_only else "r+"
        return zarr.open_array(store, path="" if self._is_lone else name, mode=mode)


class _DeferringStore(LocalStore):
    """Told of an error at once, zarr would go on writing other chunks as the folder is removed."""

    error: OSError | None = None

    async def set(self, key: str, value: Any) -> None:
        try:
            if self.error is None:
                await super().set(key, value)
        except OSError as error:
            self.error = error


def _nodes(path: Path) -> dict[str, Any]:
    """The groups and arrays, by their paths. Metadata that were consolidated may be stale."""
    store = LocalStore(path, read_only=True)
    if isinstance(lone := zarr.open(store, mode="r"), zarr.Array):
        return {"": lone}
    root = zarr.open_group(store, mode="r", use_consolidated=False)
    return {"": root, **dict(sorted(root.members(max_depth=None), key=lambda pair: pair[0]))}


def _ome(node: Any) -> Any:
    """OME-Zarr's attributes, which from version 0.5 have a key of their own."""
    return node.attrs.get("ome", node.attrs)


def _image_axes(nodes: dict[str, Any]) -> dict[str, str]:
    """Of each array that is a level of an OME-Zarr image. Before version 0.3 all had five axes."""
    found = {}
    for inner, node in nodes.items():
        for pyramid in _ome(node).get("multiscales", []):
            letters = "".join(map(_letter, pyramid.get("axes", "tczyx")))
            for level in pyramid.get("datasets", []):
                found[posixpath.join(inner, level["path"])] = letters
    return found


def _letter(axis: Any) -> str:
    axis = {"name": axis} if isinstance(axis, str) else axis
    return LETTERS.get(axis.get("type")) or LETTERS.get(axis["name"].lower(), "Q")


def _auxiliary(nodes: dict[str, Any]) -> set[str]:
    """What describes other arrays: OME-Zarr's labels and tables, and xarray's coordinates."""
    found, groups = set(), []
    for inner, node in nodes.items():
        found.update(coordinates_of(inner, node.attrs))
        if isinstance(node, zarr.Array):
            if _dimensions(node) == [posixpath.basename(inner)]:
                found.add(inner)
        elif "image-label" in _ome(node):
            groups.append(f"{inner}/".lstrip("/"))
        elif "multiscales" in _ome(node):
            groups += [posixpath.join(inner, own) for own in ("labels/", "tables/")]
    return found | {inner for inner in nodes if inner.startswith(tuple(groups))}


def _dimensions(array: Any) -> list[str]:
    names = getattr(array.metadata, "dimension_names", None)
    return list(names or array.attrs.get("_ARRAY_DIMENSIONS", ()))


def _described(array: Any, axes: str, is_auxiliary: bool) -> Array:
    filters = [repr(codec).lower() for codec in array.filters]
    if "pickle" in repr(array.metadata.to_dict() | {"attributes": None}).lower():
        raise ValueError("it holds Python objects")
    return Array(
        array.shape,
        array.dtype,
        array.shards or array.chunks,
        axes if len(axes) == array.ndim else "",
        marks_of(_with_fill_value(array), array.dtype),
        is_auxiliary=is_auxiliary,
        is_lossy=not all(one.startswith(LOSSLESS_FILTERS) for one in filters),
    )


def _with_fill_value(array: Any) -> dict[str, Any]:
    """The attributes. xarray keeps ``_FillValue`` as the store's own, or a float in base 64."""
    attributes = dict(array.attrs)
    if "_ARRAY_DIMENSIONS" in attributes and array.fill_value is not None:
        attributes.setdefault("_FillValue", array.fill_value)
    if isinstance(stated := attributes.get("_FillValue"), str) and stated.endswith("="):
        attributes["_FillValue"] = np.frombuffer(base64.b64decode(stated), "<f8")
    return attributes
