"""Zarr stores, as signals and as images. A store is a folder that counts as one file."""

import base64
import json
import struct
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import zarr

import lgtorch as lg
from lgtorch import formats
from lgtorch.formats import images

from ..helpers import close, normal, scene, signals_of, status, wave, written

Y = np.stack([wave(300, 0.1), wave(300, 0.1, 1)])
STACK = (500 + 100 * scene(20, 24) + 5 * normal(5, 2, 20, 24).numpy()).astype("u2")


def everything(folder="."):
    return {str(p): p.is_file() and p.read_bytes() for p in sorted(Path(folder).rglob("*"))}


def recording(version=3, name="a.zarr"):
    root = zarr.open_group(name, mode="w", zarr_format=version, attributes={"by": "Ann"})
    root.create_array("run/ecg", data=Y, chunks=(1, 64), attributes={"fs": 250})
    root.create_array("events", data=np.arange(5))
    return root


def microscope(version=3, **storage):
    axes = [{"name": "depth", "type": "space"}, {"name": "dye", "type": "channel"}, "y", "x"]
    ome = {"multiscales": [{"axes": axes, "datasets": [{"path": "0"}]}]}
    root = zarr.open_group("a.zarr", mode="w", zarr_format=version)
    for group in root, root.create_group("labels/cells"):
        group.attrs.update({"ome": ome} if version == 3 else ome)
        group.create_array("0", data=STACK, **storage)


@pytest.mark.parametrize("version", [2, 3])
def test_signals_are_denoised_and_all_else_stays(version):
    recording(version)
    before = everything("a.zarr")
    assert formats.read("a.zarr").parts[0].rate == 250
    for target in "b.zarr", "b.zarr/", "out/", "a.zarr --overwrite":
        assert status(f"denoise a.zarr -o {target} --sigma 0.1") == 0
    for name in "a.zarr", "b.zarr", "out/a.zarr":
        close(zarr.open(name)["run/ecg"][:], lg.denoise(Y, 0.1), 1e-5)
    after = everything("a.zarr")
    assert after.keys() == before.keys()
    assert all(
        "ecg" in name and name[-1].isdigit() for name in after if after[name] != before[name]
    )
    assert sorted(path.name for path in Path().iterdir()) == ["a.zarr", "b.zarr", "out"]


@pytest.mark.parametrize("version", [2, 3])
def test_a_lone_array_in_a_folder_of_files(version):
    zarr.create_array("in/a.zarr", data=Y, zarr_format=version)
    np.save("in/b.npy", Y)
    assert status("denoise in -o out --sigma 0.1") == 0
    assert status("denoise in/a.zarr -o c.npy --sigma 0.1") == 0
    close([zarr.open("out/a.zarr")[:], np.load("c.npy")], [np.load("out/b.npy")] * 2)


@pytest.mark.parametrize(
    ("version", "storage", "slab"),
    [
        (2, {"chunks": (1, 1, 16, 16)}, 1 << 27),
        (2, {"chunks": (2, 2, 16, 16)}, 1 << 27),
        (3, {"chunks": (1, 1, 8, 8), "shards": (3, 1, 16, 16)}, 1 << 27),
        (3, {"chunks": (4, 2, 16, 16)}, 999),
    ],
)
def test_an_ome_image_has_its_own_axes_and_keeps_its_labels(monkeypatch, version, storage, slab):
    monkeypatch.setattr("lgtorch.formats.chunks.SLAB_BYTES", slab)
    microscope(version, **storage)
    with closing(images.read(Path("a.zarr"))) as picture:
        assert [(one.name, one.axes) for one in picture.stacks] == [("0", "QC")]
    assert status("denoise a.zarr -o b.zarr --sigma 5") == 0
    result = zarr.open("b.zarr")
    assert np.abs(result["0"][:] - lg.denoise_image(STACK, 5)).max() < 1
    np.testing.assert_array_equal(result["labels/cells/0"][:], STACK)


@pytest.mark.parametrize("version", [2, 3])
def test_the_coordinates_and_the_gaps_of_xarray_stay(version):
    root, gappy = zarr.open_group("a.zarr", mode="w", zarr_format=version), Y[0].copy()
    gappy[7] = -5
    for name, values in {"place": Y[1], "v": gappy}.items():
        if version == 2:
            about = {"attributes": {"_ARRAY_DIMENSIONS": ["place"]}, "fill_value": -5}
        else:
            mark = base64.b64encode(struct.pack("<d", -5)).decode()
            about = {"attributes": {"_FillValue": mark}, "dimension_names": ["place"]}
        root.create_array(name, data=values, **about)
    found = formats.read("a.zarr")
    assert np.argwhere(np.isnan(signals_of(found))).tolist() == [[0, 7]]
    written(found, lambda y: np.nan_to_num(y) / 2, Path("b.zarr"))
    result = zarr.open("b.zarr")
    close([result["v"][:], result["place"][:]], [np.where(gappy == -5, -5, gappy / 2), Y[1]])


@pytest.mark.parametrize(
    "command",
    [
        "a.zarr -o a.zarr",
        "a.zarr -o a.zarr/run/new.zarr",
        "a.zarr/run/ecg -o a.zarr",
        "a.zarr -o new",
        "a.npy -o new.zarr",
        "a.zarr a.npy -o a.zarr",
    ],
)
def test_no_store_or_folder_is_lost(capsys, command):
    recording()
    np.save("a.npy", Y)
    before = everything()
    assert status(f"denoise {command} --sigma 0.1") == 1
    assert "unexpected" not in capsys.readouterr().err
    assert everything() == before


def test_a_folder_of_other_things_is_not_replaced():
    recording()
    Path("out/a.zarr").mkdir(parents=True)
    Path("out/a.zarr/thesis.txt").write_text("years")
    assert status("denoise a.zarr -o out --sigma 0.1") == 1
    assert Path("out/a.zarr/thesis.txt").read_text() == "years"


def test_when_a_chunk_cannot_be_written_the_store_survives(capsys):
    resource = pytest.importorskip("resource")
    zarr.create_array("a.zarr", data=np.tile(Y, 8).round(1), chunks=(1, 1200))
    before, limits = everything(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (4000, limits[1]))  # the old chunks pack to less
    try:
        result = status("denoise a.zarr -o a.zarr --overwrite --sigma 0.1")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (result, "cannot write a.zarr" in capsys.readouterr().err) == (1, True)
    assert everything() == before


def test_damage_links_and_pickles_are_refused():
    recording(2)
    Path("a.zarr/run/ecg/0.0").write_bytes(b"junk")
    with pytest.raises(ValueError, match="cannot read it as Zarr"):
        formats.read("a.zarr")
    about = Path("a.zarr/events/.zarray")
    about.write_text(json.dumps(json.loads(about.read_text()) | {"filters": [{"id": "pickle"}]}))
    with pytest.raises(ValueError, match="Python objects"):
        formats.read("a.zarr")
    Path("a.zarr/other").symlink_to(Path.cwd())
    with pytest.raises(ValueError, match="a link"):
        formats.read("a.zarr")
