"""Bytes in any common encoding and with any line ends, as chunks of whole lines in UTF-8."""

import codecs
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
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


def _is_utf8(head: bytes) -> bool:
    with suppress(UnicodeDecodeError):
        codecs.getincrementaldecoder("utf-8")().decode(head)
        return True
    return False


class Decoder:
    """Without a mark or the user's word, text is UTF-8, and any byte that is not is Windows-1252."""

    def __init__(self, source: str, encoding: str | None, prefers_utf8: bool = False) -> None:
        self._source, self._encoding, self._prefers_utf8 = source, encoding, prefers_utf8
        self.guessed = False
        """Some bytes were taken for Windows-1252."""
        self.doubtful = False
        """They made words that no Western language has."""

    def blocks(self, stream: IO[bytes]) -> Iterator[bytes]:
        """In UTF-8."""
        block = stream.read(CHUNK_BYTES)
        encoding = _declared_encoding(block) or (None if self._prefers_utf8 and _is_utf8(block) else self._encoding)
        decoder = codecs.getincrementaldecoder(encoding or "utf-8")()
        if encoding is None and block.count(0, 0, 4096) > 8:
            raise InputError(f"{self._source} is not a text, Parquet, gzip or xlsx file")
        decode = decoder.decode if encoding else partial(self._guess, decoder)
        try:
            while block:
                plain = encoding is None and block.isascii() and not decoder.getstate()[0]
                yield block if plain else decode(block, False).encode()
                block = stream.read(CHUNK_BYTES)
            yield decode(b"", True).encode()
        except UnicodeError as error:
            raise InputError(f"{self._source} is truncated or is not valid {encoding} text: {error}") from error

    def _guess(self, decoder: codecs.IncrementalDecoder, block: bytes, final: bool) -> str:
        decoder.errors = "strict"
        with suppress(UnicodeDecodeError):
            return decoder.decode(block, final)
        from extcli.files.sources.western_text import looks_western

        decoder.errors = "extcli.windows-1252"
        text = decoder.decode(block, final)
        self.guessed = True
        self.doubtful = self.doubtful or not looks_western(text)
        return text


def line_chunks(blocks: Iterator[bytes], source: str) -> Iterator[bytes]:
    """Each chunk ends with a line feed, the only line end left."""
    rest, after_return = b"", False
    for block in blocks:
        if not block:
            continue
        if after_return:
            block = block.removeprefix(b"\n")
        after_return = block.endswith(b"\r")
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = block.rfind(b"\n") + 1
        if len(rest) + (block.find(b"\n") if end else len(block)) > CHUNK_BYTES:
            raise InputError(f"{source} has a line longer than the limit of {CHUNK_BYTES // 2**20} MiB")
        if end:
            yield b"".join((rest, memoryview(block)[:end]))
            rest = block[end:]
        else:
            rest += block
    if rest:
        yield rest + b"\n"
