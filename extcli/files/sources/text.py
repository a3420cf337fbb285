"""Bytes in any common encoding and with any line ends, as chunks of whole lines in UTF-8."""

import codecs
from collections.abc import Iterator
from typing import IO

from extcli.errors import InputError

CHUNK_BYTES = 6 * 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("extcli.windows-1252", _as_windows_1252)


def _declared_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and letters.count(0) < len(letters) / 10:
            return encoding
    return None


def _decoded(stream: IO[bytes], source: str, encoding: str | None) -> Iterator[bytes]:
    block = stream.read(CHUNK_BYTES)
    encoding = _declared_encoding(block) or encoding
    decoder = codecs.getincrementaldecoder(encoding or "utf-8")("strict" if encoding else "extcli.windows-1252")
    if encoding is None and block.count(0, 0, 4096) > 8:
        raise InputError(f"{source} is not a text, Parquet, gzip or xlsx file")
    try:
        while block:
            plain = encoding is None and block.isascii() and not decoder.getstate()[0]
            yield block if plain else decoder.decode(block).encode()
            block = stream.read(CHUNK_BYTES)
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        raise InputError(f"{source} is truncated or is not valid {encoding} text: {error}") from error


def line_chunks(stream: IO[bytes], source: str, encoding: str | None) -> Iterator[bytes]:
    """Each chunk ends with a line feed, the only line end left."""
    rest, after_return = b"", False
    for block in _decoded(stream, source, encoding):
        if not block:
            continue
        if after_return:
            block = block.removeprefix(b"\n")
        after_return = block.endswith(b"\r")
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = block.rfind(b"\n") + 1
        if end:
            yield b"".join((rest, memoryview(block)[:end]))
            rest = block[end:]
        elif len(rest := rest + block) > CHUNK_BYTES:
            raise InputError(f"{source} has a line longer than the limit of {CHUNK_BYTES // 2**20} MiB")
    if rest:
        yield rest + b"\n"
