"""The error for a full disk says which disk it is. A limit on the size of files stands in for one."""

import errno
import pickle
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from hwtrain.parallel import notices
from hwtrain.recordings import store
from hwtrain.runs.journal import Journal
from hwtrain.utils.files import cache_folder, replacing, write_bytes

resource = pytest.importorskip("resource")


@contextmanager
def small_files():
    earlier = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, earlier[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, earlier)


def message_of(write):
    """Return the message for the error, after it has been sent from a worker."""
    with pytest.raises(OSError, match="File too large") as caught, small_files():
        write()
    return notices.user_message(pickle.loads(pickle.dumps(caught.value)))


@pytest.mark.parametrize("frames", [300, 30_000])  # the first fits in the file's buffer
def test_the_scratch_folder_is_named(monkeypatch, frames):
    monkeypatch.setattr(store, "IN_MEMORY_BYTES", 100)
    message = message_of(lambda: store.Store(1).append(np.zeros((frames, 1), np.float32)))
    assert message.startswith(f"{cache_folder('scratch')}: ")
    assert "XDG_CACHE_HOME" in message


@pytest.mark.parametrize("write", [write_bytes, lambda path, content: Journal(path).note("key", list(content))])
def test_a_file_of_the_run_is_named(tmp_path, write):
    message = message_of(lambda: write(tmp_path / "file", bytes(2000)))
    assert message.startswith(f"{tmp_path / 'file'}: ")
    assert "give an out" in message


def test_a_librarys_temporary_file_is_not_blamed_on_the_run_folder(tmp_path, monkeypatch):
    temporary = Path(tempfile.gettempdir())
    monkeypatch.setattr(notices, "free_bytes", lambda folder: int(folder != temporary))
    with pytest.raises(OSError, match="No space") as caught, replacing(tmp_path / "float.ckpt"):
        raise OSError(errno.ENOSPC, "No space left on device")
    message = notices.user_message(caught.value)
    assert message.startswith(f"{temporary}: No space left")
    assert "TMPDIR" in message
