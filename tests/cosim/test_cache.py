"""The cache builds once, survives damage and failed builds, and is safe for several builders at once."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from cosim.cache import cached
from cosim.errors import InputError


@pytest.fixture(autouse=True)
def _own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("FMULOOP_CACHE", str(tmp_path / "cache"))


def counting(builds):
    def build(folder):
        builds.append(folder)
        time.sleep(0.02)
        (folder / "part").write_text("whole")

    return build


def test_builders_that_ask_at_once_get_one_build():
    builds = []
    with ThreadPoolExecutor(4) as pool:
        entries = set(pool.map(lambda _: cached("kind", ["ab", "c"], counting(builds)), range(4)))
    assert (len(builds), len(entries)) == (1, 1)
    assert cached("kind", ["a", "bc"], counting(builds)) not in entries


@pytest.mark.parametrize("victim", ["part", ".manifest.json"])
@pytest.mark.parametrize("harm", [lambda path: path.unlink(), lambda path: path.write_text("wh")])
def test_a_damaged_entry_is_rebuilt(victim, harm):
    builds = []
    harm(cached("kind", ["key"], counting(builds)) / victim)
    assert (cached("kind", ["key"], counting(builds)) / "part").read_text() == "whole"
    assert len(builds) == 2


def test_a_failed_build_leaves_nothing_behind(tmp_path):
    with pytest.raises(ZeroDivisionError):
        cached("kind", ["key"], lambda folder: 1 / 0)
    assert not [path for path in (tmp_path / "cache" / "kind").iterdir() if path.is_dir()]


def test_a_cache_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "cache").write_text("a file")
    with pytest.raises(InputError, match="FMULOOP_CACHE"):
        cached("kind", ["key"], counting([]))
