"""What `save` does with a path that it should not or cannot write."""

import os
import stat
import tempfile
from pathlib import Path

import pytest

from spar_glm import SPARGLM
from tests.support import wide

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and pipes")


@pytest.fixture(scope="module")
def results():
    return SPARGLM.from_arrays(*wide(30, 20)).fit(n_models=2, rng=0)


@pytest.fixture
def folder(results):
    """A folder of an ordinary user, since root ignores permissions."""
    user = os.geteuid()
    with tempfile.TemporaryDirectory() as name:
        results.save(Path(name, "model.spar"))
        for path in name, Path(name, "model.spar"):
            os.chown(path, user or 65534, -1)
        os.seteuid(user or 65534)
        try:
            yield Path(name)
        finally:
            os.seteuid(user)


def test_a_pipe_stays_a_pipe(results, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    (tmp_path / "link").symlink_to(pipe)
    for path in pipe, tmp_path / "link":
        with pytest.raises(OSError, match="pipe or a device"):
            results.save(path)
    assert stat.S_ISFIFO(pipe.stat().st_mode)


def test_a_write_protected_file_is_kept(results, folder):
    (path := folder / "model.spar").write_text("published")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="model.spar"):
        results.save(path)
    assert (path.read_text(), list(folder.iterdir())) == ("published", [path])


def test_an_error_names_the_users_file(results, folder):
    (folder / "locked").mkdir(0o555)
    with pytest.raises(PermissionError) as caught:
        results.save(path := folder / "locked" / "new.spar")
    assert caught.value.filename == str(path)
