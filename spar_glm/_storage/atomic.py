"""Write a file whole or not at all."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Open a file beside `path`, which takes its place if the block ends without an error.

    The new file keeps the permissions of the old one, and a link keeps pointing to it.
    """
    target = Path(os.path.realpath(path))
    if os.path.exists(path) and not (target.is_file() or target.is_dir()):
        raise OSError(f"Cannot save to {os.fspath(path)!r}: it is a pipe or a device, not a file.")
    temporary = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        old = target.stat() if target.exists() else None
        if old:  # Renaming ignores the old file's write protection, but opening it does not.
            os.close(os.open(target, os.O_WRONLY))
        mode = old.st_mode & 0o600 if old else 0o666
        with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if old:
            _copy_permissions(old, temporary)
        os.replace(temporary, target)
    except OSError as error:  # It may name the temporary file.
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def _copy_permissions(old: os.stat_result, new: Path) -> None:
    with suppress(OSError):  # The file stays private if it cannot keep its group.
        if new.stat().st_gid != old.st_gid:
            os.chown(new, -1, old.st_gid)
        new.chmod(old.st_mode & 0o777)
        if new.stat().st_uid != old.st_uid:
            os.chown(new, old.st_uid, -1)
