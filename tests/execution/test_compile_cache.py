"""A compile cache that is damaged or cannot be written costs time, and nothing else."""

import errno

import numba
import pytest
from numba.core import caching

from extcli.numerics.compiled import compiled


def triple(number):
    return 3 * number


@pytest.fixture
def fresh_call(tmp_path, monkeypatch):
    """As a new process would make it. It says whether the code came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def call(number=2.5):
        function = compiled(triple)
        assert function(number) == 3 * number
        return bool(function.stats.cache_hits)

    return call


def with_a_bit_flipped(content):
    at = content.index(b"\x7fELF") + 100 if b"\x7fELF" in content else len(content) // 2
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.mark.parametrize(
    ("files", "damage"),
    [("*.nbi", lambda content: content[:30]), ("*.nbc", lambda content: b""), ("*.nbc", with_a_bit_flipped)],
)
def test_damage_is_noticed_and_mended(tmp_path, fresh_call, files, damage):
    assert not fresh_call()
    (path,) = tmp_path.rglob(files)
    path.write_bytes(damage(path.read_bytes()))
    assert not fresh_call() and fresh_call()


def test_code_for_other_types_is_never_run(tmp_path, fresh_call):
    assert not fresh_call(2) and not fresh_call(2.5)
    for_whole_numbers, for_fractions = sorted(tmp_path.rglob("*.nbc"))
    for_fractions.write_bytes(for_whole_numbers.read_bytes())
    assert not fresh_call(2.5)


def test_a_full_disk(fresh_call, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.IndexDataCacheFile, "_open_for_write", full)
    assert not fresh_call() and not fresh_call()
