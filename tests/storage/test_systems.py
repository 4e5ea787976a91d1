"""The rules of Windows and macOS, imposed here."""

import errno
import fcntl
import json
import os
import threading
from contextlib import closing
from pathlib import Path

import psutil
import pytest
from toy_method import bits, toy_problem, use_toy

from sonoshape.errors import InputError, RunError
from sonoshape.execution import run
from sonoshape.storage import files, lock
from sonoshape.storage.status import status_of
from sonoshape.storage.writing import Writer


@pytest.fixture
def windows(monkeypatch):
    """Nothing is renamed while a file in it is open, nor onto an open file or any folder."""

    def strict(rename):
        def renamed(source, target):
            held = [Path(file.path) for file in psutil.Process().open_files()]
            if os.path.isdir(target) or any(path.is_relative_to(end) for path in held for end in (source, target)):
                raise PermissionError(errno.EACCES, "Access is denied")
            rename(source, target)

        return renamed

    monkeypatch.setattr(files, "PLATFORM", "win32")
    monkeypatch.setattr(lock, "HEARTBEAT", 0.05)
    for name in ("rename", "replace"):
        monkeypatch.setattr(os, name, strict(getattr(os, name)))
    use_toy(monkeypatch)


@pytest.fixture
def store(tmp_path, windows):
    (tmp_path / "run.zarr").mkdir()
    run.start(toy_problem(method__iterations=1), tmp_path / "run.zarr")
    return tmp_path / "run.zarr"


def test_on_windows_a_run_starts_resumes_and_is_replaced(store):
    assert run.resume(store, overrides={"method.iterations": 3})
    resumed = bits(store)
    run.start(toy_problem(method__iterations=3), store, overwrite=True)
    assert bits(store) == resumed and status_of(store)["resumed_from"] == []
    assert os.listdir(store.parent) == ["run.zarr"]
    assert sorted(os.listdir(store / "progress")) == ["preview", "zarr.json"]


def test_on_windows_a_live_writer_blocks_and_a_dead_one_does_not(store):
    with closing(Writer.open(store)):
        with pytest.raises(InputError) as refusal:
            Writer.open(store)
        assert refusal.value.code == "locked"
        (owner,) = store.glob(f"{lock.LOCK}/*/owner")
        owner.write_text(json.dumps(json.loads(owner.read_text()) | {"pid": 2**22 + 1}))  # above any real one
        with closing(Writer.open(store)):
            assert not owner.exists()


def test_on_windows_a_reader_only_delays_the_writer(store):
    with closing(Writer.open(store)) as writer, open(store / "result/zarr.json") as reader:
        threading.Timer(0.1, reader.close).start()
        writer.discard("result")
        assert reader.closed and not (store / "result").exists()


@pytest.mark.parametrize(
    ("failure", "expected"), [(None, ["full", "full"]), (errno.ENOTSUP, ["full", "fsync"] * 2), (errno.EIO, None)]
)
def test_on_macos_the_drives_cache_is_flushed_where_it_can_be(tmp_path, monkeypatch, failure, expected):
    calls = []

    def control(descriptor, command):
        calls.append("full" if command == fcntl.F_FULLFSYNC else command)
        if failure:
            raise OSError(failure, os.strerror(failure))

    monkeypatch.setattr(files, "PLATFORM", "darwin")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    monkeypatch.setattr(os, "fsync", lambda descriptor: calls.append("fsync"))
    if expected is None:
        with pytest.raises(RunError, match=os.strerror(failure)):
            files.write_file(tmp_path / "draft", b"1")
    else:
        files.write_file(tmp_path / "draft", b"1")
        files.move(tmp_path / "draft", tmp_path / "file")
        assert calls == expected
