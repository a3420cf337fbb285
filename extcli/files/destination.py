"""Where output goes: a file that is replaced whole or not at all, or a stream."""

import io
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import IO

from extcli.errors import ExtcliError, UsageError


def _identity(path: str) -> tuple[int, int] | str | None:
    """What tells regular files apart, through links too; the real path where there is no file yet."""
    try:
        status = os.fstat(sys.stdin.fileno()) if path == "-" else os.stat(path)
    except (OSError, ValueError, AttributeError):
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None


def protect_inputs(outputs: Iterable[str | None], inputs: Iterable[str]) -> None:
    taken = {_identity(path): f"the input {'on standard input' if path == '-' else path}" for path in inputs}
    for output in outputs:
        if output not in (None, "-") and (identity := _identity(str(output))) is not None:
            if identity in taken:
                raise UsageError(f"{output} is also {taken[identity]}, and would overwrite it; name another file")
            taken[identity] = "another output"


def is_standard_output(path: str | None) -> bool:
    return path in (None, "-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")


def make_folder(path: str) -> None:
    try:
        os.makedirs(path, exist_ok=True)
    except OSError as error:
        raise ExtcliError(f"cannot make the folder {path}: {error.strerror}") from error


class _EagerFile(io.BufferedWriter):
    """Sends each flushed stretch on to the disk, so that the final `fsync` has little left to wait for."""

    _sent = 0

    def flush(self) -> None:
        super().flush()
        if hasattr(os, "posix_fadvise") and (end := self.tell()) > self._sent:
            # Linux starts writing the stretch, and keeps its pages, since they are not yet clean.
            with suppress(OSError):
                os.posix_fadvise(self.fileno(), self._sent, end - self._sent, os.POSIX_FADV_DONTNEED)
            self._sent = end


@contextmanager
def _replacing(path: str) -> Iterator[IO[bytes]]:
    """Write beside the target and rename over it. The new file keeps the old one's mode, or else follows the umask."""
    target = os.path.realpath(path)
    folder, name = os.path.split(target)
    temporary = os.path.join(folder, f".{name[:100]}.{os.urandom(4).hex()}.tmp")
    try:
        with _EagerFile(io.FileIO(temporary, "x")) as file:
            with suppress(FileNotFoundError):
                old = os.stat(target)
                os.chmod(temporary, stat.S_IMODE(old.st_mode))
                with suppress(PermissionError, AttributeError):
                    os.chown(temporary, old.st_uid, old.st_gid)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        with suppress(OSError):
            os.unlink(temporary)


@contextmanager
def open_destination(path: str | None) -> Iterator[IO[bytes]]:
    try:
        if path is None or is_standard_output(path):
            yield sys.stdout.buffer
            sys.stdout.buffer.flush()
        elif re.match(r"/dev/(fd/|stderr$)|/proc/self/fd/", path) or (
            os.path.exists(path) and not os.path.isfile(path)
        ):
            with open(path, "ab") as stream:
                yield stream
        else:
            with _replacing(path) as file:
                yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise ExtcliError(f"cannot write {path or 'standard output'}: {error.strerror or error}") from error
