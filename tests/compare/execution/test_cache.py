import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from qbdlab.compare.execution.cache import Cache
from qbdlab.scenarios import InputError

VALUE = {"sums": [0.1 + 0.2, 1e-300, float("inf")], "name": "é", "count": 2**70}


@pytest.fixture
def cache(tmp_path):
    return Cache(tmp_path / "cache")


def test_a_value_comes_back_exactly(cache):
    assert cache.get("key") is None
    cache.put("key", VALUE)
    assert Cache(cache.folder).get("key") == VALUE
    assert cache.get("other") is None


def test_damage_at_any_byte_reads_as_missing(cache):
    cache.put("key", VALUE)
    (path,) = cache.folder.iterdir()
    whole = path.read_bytes()
    for index in range(len(whole)):
        for damaged in (whole[:index], whole[:index] + bytes([whole[index] ^ 1]) + whole[index + 1 :]):
            path.write_bytes(damaged)
            assert cache.get("key") is None


def test_an_entry_under_another_key_reads_as_missing(cache):
    cache.put("a", 1)
    cache.put("b", 2)
    first, second = cache.folder.iterdir()
    second.write_bytes(first.read_bytes())
    assert [cache.get("a"), cache.get("b")] in ([1, None], [None, 2])


def test_the_limit_holds_and_spares_what_is_in_use(tmp_path):
    cache = Cache(tmp_path, megabytes=0.02)
    for number in range(100):
        cache.put(str(number), "x" * 1000)
        assert cache.get("0")
        assert cache.usage()[1] <= 0.02
    assert cache.get("99")
    assert cache.get("1") is None


def test_no_other_file_is_ever_deleted(tmp_path):
    (tmp_path / "thesis.entry").write_text("x" * 10_000)
    cache = Cache(tmp_path, megabytes=0.001)
    cache.put("key", 1)
    assert cache.usage()[0] == 1
    cache.clear()
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.entry"]


def test_a_folder_that_cannot_be_made_is_an_empty_cache(tmp_path):
    (tmp_path / "file").touch()
    cache = Cache(tmp_path / "file" / "cache")
    cache.put("key", 1)
    cache.discard("key")
    cache.clear()
    assert cache.get("key") is None
    assert cache.usage() == (0, 0)


def test_a_reader_never_meets_half_an_entry(cache):
    value = list(range(20_000))
    cache.put("key", value)

    def rewrite_and_read(_):
        Cache(cache.folder).put("key", value)
        return cache.get("key") == value

    with ThreadPoolExecutor(4) as threads:
        assert all(threads.map(rewrite_and_read, range(40)))


def test_the_environment_sets_folder_and_limit(monkeypatch):
    monkeypatch.setenv("QBDLAB_CACHE_MB", "12")
    assert (str(Cache().folder), Cache().megabytes) == (os.environ["QBDLAB_CACHE_DIR"], 12)
    monkeypatch.setenv("QBDLAB_CACHE_MB", "lots")
    with pytest.raises(InputError, match="QBDLAB_CACHE_MB"):
        Cache()
