"""Telling a file's format from its first bytes."""

import re

from extcli.errors import InputError

HEAD_BYTES = 512
GZIP, PARQUET, ZIP = b"\x1f\x8b", b"PAR1", b"PK\x03\x04"

_UNPACK = "unpack it, or compress it with gzip"
_CONVERT = "save it as CSV, Parquet or xlsx"
_NOT_READ = {
    rb"BZh[1-9](1AY&SY|\x17rE8P)": ("compressed with bzip2", _UNPACK),
    rb"\xfd7zXZ\0": ("compressed with xz", _UNPACK),
    rb"\x5d\0\0": ("compressed with lzma", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("compressed with zstd (Zstandard)", _UNPACK),
    rb"\x04\x22\x4d\x18": ("compressed with lz4", _UNPACK),
    rb"\xff\x06\0\0sNaPpY": ("compressed with Snappy", _UNPACK),
    rb"\x1f\x9d": ("compressed with compress (.Z)", _UNPACK),
    rb"\x1f\x8b": ("compressed with gzip twice", "unpack it once"),
    rb"7z\xbc\xaf\x27\x1c": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a\x07": ("a RAR archive", _UNPACK),
    rb".{257}ustar(\0|  \0)": ("a tar archive", "unpack it, and give its folder"),
    rb"\xd0\xcf\x11\xe0": ("an old (xls) or encrypted Excel file", _CONVERT),
    rb"ARROW1\0|FEA1\0|\xff\xff\xff\xff": ("an Arrow IPC (Feather) file", _CONVERT),
    rb"ORC[^ -~]": ("an ORC file", _CONVERT),
    rb"Obj\x01": ("an Avro file", _CONVERT),
    rb"SQLite format 3\0": ("an SQLite database", _CONVERT),
    rb"\x89HDF\r\n": ("an HDF5 file", _CONVERT),
    rb"\x80[\x02-\x05]": ("a Python pickle", _CONVERT),
    rb"%PDF-": ("a PDF document", _CONVERT),
    rb"PARE[^ -~]": ("an encrypted Parquet file", "decrypt it"),
    rb"(?i:(\xef\xbb\xbf)?\s*<(!doctype html|html|table|head|meta|body|div)\b)": ("an HTML page", _CONVERT),
    rb"(\xef\xbb\xbf)?\s*<\?xml": ("an XML document", _CONVERT),
}


def refuse_other_formats(head: bytes, source: str) -> None:
    for signature, (what, remedy) in _NOT_READ.items():
        if re.match(signature, head, re.DOTALL):
            raise InputError(f"{source} is {what}, which is not read; {remedy}")
