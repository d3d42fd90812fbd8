"""Replacing a file does not change who may read it."""

import os
import struct

import pytest

from lgtorch.support.atomic import replacing

ENTRIES = (1, 6, -1), (2, 6, 1000), (4, 0, -1), (16, 6, -1), (32, 0, -1)  # owner and a colleague
ACCESS = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in ENTRIES)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "a").write_text("old")
    (tmp_path / "a").chmod(0o640)
    return tmp_path / "a"


def replace(path):
    with replacing(path) as scratch:
        scratch.write_text("new")


def give_list(path, kind):
    try:
        os.setxattr(path, f"system.posix_acl_{kind}", ACCESS)
    except (AttributeError, OSError):
        pytest.skip("this disk has no access lists")


def refuse(*_):
    raise PermissionError


def test_the_group_is_kept_or_the_file_is(path, monkeypatch):
    if not hasattr(os, "chown"):
        pytest.skip("this system has no groups")
    groups = {4321} if os.geteuid() == 0 else set(os.getgroups()) - {path.stat().st_gid}
    if not groups:
        pytest.skip("this user has one group")
    os.chown(path, -1, min(groups))
    with monkeypatch.context() as patch:
        patch.setattr(os, "chown", refuse)
        with pytest.raises(PermissionError, match="its group could not be kept"):
            replace(path)
    assert [one.read_text() for one in path.parent.iterdir()] == ["old"]
    replace(path)
    assert (path.stat().st_gid, path.stat().st_mode & 0o777) == (min(groups), 0o640)


def test_the_access_list_is_kept(path):
    give_list(path, "access")
    replace(path)
    assert (path.read_text(), os.getxattr(path, "system.posix_acl_access")) == ("new", ACCESS)


def test_the_folder_adds_no_reader(path):
    give_list(path.parent, "default")
    replace(path)
    assert "system.posix_acl_access" not in os.listxattr(path)
