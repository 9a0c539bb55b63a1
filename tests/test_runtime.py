import os
from types import SimpleNamespace

import pytest

from bd_drivers import BusyError, HardwareError, runtime


@pytest.mark.parametrize("platform", ["linux", "win32"])
def test_a_name_has_one_owner_who_is_named(platform, monkeypatch):
    monkeypatch.setattr(runtime, "sys", SimpleNamespace(platform=platform))
    with (
        runtime.lock_name("x", "the thing"),
        pytest.raises(BusyError, match=rf"the thing is in use by process {os.getpid()}"),
    ):
        runtime.lock_name("x", "the thing").__enter__()
    with runtime.lock_name("x", "the thing"):
        pass


def test_the_folder_falls_back_on_the_users_own(monkeypatch, tmp_path):
    monkeypatch.delenv("BD_DRIVERS_RUNTIME_DIR")
    monkeypatch.setattr(runtime, "SYSTEM_FOLDER", tmp_path / "absent" / "bd-drivers")
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    (tmp_path / "bd-drivers").symlink_to(tmp_path)
    with pytest.raises(HardwareError, match="another user"):
        runtime.runtime_folder()
    (tmp_path / "bd-drivers").unlink()
    assert runtime.runtime_folder() == tmp_path / "bd-drivers"
    (tmp_path / "absent").mkdir()
    assert runtime.runtime_folder() == tmp_path / "absent" / "bd-drivers"


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "state").write_bytes(b"old")
    with pytest.raises(TypeError):
        runtime.write_atomically(path, "not bytes")
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("state", b"old")]
