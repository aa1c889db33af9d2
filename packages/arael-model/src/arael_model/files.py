"""Writing a file so that it appears whole or not at all."""

import contextlib
import os
import stat
from collections.abc import Iterator
from typing import IO

__all__ = ["check_replaceable", "replacing"]

_OWNER_ONLY, _EVERYONE = 0o600, 0o666  # the umask applies to both


@contextlib.contextmanager
def replacing(
    path: str | os.PathLike[str], *, private: bool = False, durable: bool = True
) -> Iterator[IO[bytes]]:
    """Open a binary stream whose content replaces `path` when the block ends without an error.

    Until then an existing file stays whole. Its permissions are kept, and a symbolic link is
    followed. Raises `OSError`, also if `path` is a folder, a device or a pipe.

    Args:
        private: Only the owner may read the new file, and a symbolic link is replaced itself.
        durable: Wait for the disk, so that a power failure cannot leave a partial file.
    """
    target = os.fspath(path) if private else os.path.realpath(path)
    with _draft_beside(target, private) as draft:
        # A second stream on the same descriptor, which the caller is free to close.
        with open(draft.fileno(), "wb", closefd=False) as borrowed:
            yield borrowed
        if durable:
            os.fsync(draft.fileno())
        draft.close()
        os.replace(draft.name, target)


def check_replaceable(path: str | os.PathLike[str]) -> None:
    """Raise now the `OSError` that `replacing(path)` would raise on opening; change nothing."""
    with _draft_beside(os.path.realpath(path), private=False):
        pass


@contextlib.contextmanager
def _draft_beside(target: str, private: bool) -> Iterator[IO[bytes]]:
    if os.path.exists(target) and not os.path.isfile(target):
        raise OSError("it is not a regular file")
    # tempfile would ignore the umask, and make every new file private.
    name = os.path.join(os.path.dirname(target), f".arael-{os.urandom(8).hex()}.tmp")
    mode = _OWNER_ONLY if private else _EVERYONE
    try:
        with open(name, "xb", opener=lambda path, flags: os.open(path, flags, mode)) as draft:
            if not private:
                with contextlib.suppress(FileNotFoundError):
                    os.chmod(name, stat.S_IMODE(os.stat(target).st_mode))
            yield draft
    finally:
        with contextlib.suppress(OSError):
            os.unlink(name)
