"""Where output goes: files that are replaced whole and together or not at all, or streams."""

import errno
import io
import os
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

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


class _CannotWrite(ExtcliError, OSError):
    """An OSError too, since that is what a library expects of a stream."""


@contextmanager
def _blaming(path: str) -> Iterator[None]:
    try:
        yield
    except (BrokenPipeError, _CannotWrite):
        raise
    except OSError as error:
        raise _CannotWrite(f"cannot write {path}: {error.strerror or error}") from error


def scratch_fault(error: BaseException) -> str | None:
    """An output names itself, so any other file that finds no room is a temporary one."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"cannot write a temporary file in {tempfile.gettempdir()}: {error.strerror}; TMPDIR moves them"
    return None


class _NamedStream:
    """Its faults say which output it is, however many are open."""

    def __init__(self, stream: IO[bytes], path: str) -> None:
        self._stream, self._path = stream, path

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._stream, name)
        return _blaming(self._path)(member) if callable(member) else member


def _beside(target: str) -> str:
    folder, name = os.path.split(target)
    return os.path.join(folder, f".{name[:50]}.{os.urandom(4).hex()}.tmp")


class _Written(NamedTuple):
    path: str
    """As it was given."""
    target: str
    temporary: str


class Outputs:
    """Files that wait beside their targets, to replace them all or none. The context replaces them if it ends well."""

    def __init__(self) -> None:
        self.waiting: list[_Written] = []
        self.temporaries: list[str] = []
        self.new_folders: list[str] = []

    def __enter__(self) -> Self:
        self._token = _CURRENT.set(self)
        return self

    def __exit__(self, failure: type[BaseException] | None, *details: object) -> None:
        _CURRENT.reset(self._token)
        try:
            if failure is None:
                self.replace_all()
        finally:
            for remove, paths in ((os.unlink, self.temporaries), (os.rmdir, reversed(self.new_folders))):
                for path in paths:
                    with suppress(OSError):
                        remove(path)

    def _spare_copy(self, target: str) -> str | None:
        if not os.path.exists(target):
            return None
        self.temporaries.append(spare := _beside(target))
        try:
            os.link(target, spare)
        except OSError:  # not every file system has links
            shutil.copy2(target, spare)
        return spare

    def replace_all(self) -> None:
        """A rename can fail too, as on another user's file, and those before it are then taken back."""
        with ExitStack() as undoing:
            while self.waiting:
                path, target, temporary = self.waiting.pop(0)
                with _blaming(path):
                    if self.waiting:
                        undoing.callback(_restore, target, self._spare_copy(target))
                    os.replace(temporary, target)
            undoing.pop_all()
        self.new_folders.clear()


_CURRENT = ContextVar[Outputs | None]("outputs", default=None)


def _restore(target: str, spare: str | None) -> None:
    with suppress(OSError):
        os.unlink(target) if spare is None else os.replace(spare, target)


def make_folder(path: str) -> None:
    if (outputs := _CURRENT.get()) is not None:
        folders = (*reversed(Path(path).parents), Path(path))
        outputs.new_folders += [str(folder) for folder in folders if not os.path.lexists(folder)]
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
def _closing(stream: IO[bytes], path: str) -> Iterator[IO[bytes]]:
    """Closing writes too, and must not hide an earlier fault behind its own."""
    named: Any = _NamedStream(stream, path)
    try:
        yield named
        named.close()
    finally:
        with suppress(OSError):
            stream.close()


@contextmanager
def _replacing(path: str, outputs: Outputs) -> Iterator[IO[bytes]]:
    """The new file keeps the old one's mode, or else follows the umask."""
    outputs.temporaries.append(temporary := _beside(target := os.path.realpath(path)))
    with _blaming(path):
        file = _EagerFile(io.FileIO(temporary, "x"))
    with _closing(file, path) as stream:
        with _blaming(path), suppress(FileNotFoundError):
            old = os.stat(target)
            os.chmod(temporary, stat.S_IMODE(old.st_mode))
            with suppress(PermissionError, AttributeError):
                os.chown(temporary, old.st_uid, old.st_gid)
        yield stream
        with _blaming(path):
            file.flush()
            os.fsync(file.fileno())
    outputs.waiting.append(_Written(path, target, temporary))


@contextmanager
def open_destination(path: str | None) -> Iterator[IO[bytes]]:
    """A file replaces its target along with the other `Outputs`, or at once if there are none."""
    if path is None or is_standard_output(path):
        named: Any = _NamedStream(sys.stdout.buffer, "standard output")
        yield named
        named.flush()
    elif re.match(r"/dev/(fd/|stderr$)|/proc/self/fd/", path) or (os.path.exists(path) and not os.path.isfile(path)):
        with _blaming(path):
            device = open(path, "ab")  # noqa: SIM115
        with _closing(device, path) as stream:
            yield stream
    else:
        current = _CURRENT.get()
        with nullcontext(current) if current else Outputs() as outputs, _replacing(path, outputs) as stream:
            yield stream
