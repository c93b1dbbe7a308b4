"""The second compiler starts early only where there is surely something to compile."""

import pytest

from stream.service import compiling


@pytest.mark.parametrize(("cached", "n_helpers"), [((), 1), (("engine/kernel.nbi",), 0)])
def test_the_helper_starts_at_once_with_an_empty_cache(tmp_path, monkeypatch, cached, n_helpers):
    for name in cached:
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).touch()
    started = []
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_OPT", "3")
    monkeypatch.setattr(compiling.os, "cpu_count", lambda: 2)
    monkeypatch.setattr(compiling, "start_child", started.append)

    compiling.KernelCompiler()

    assert len(started) == n_helpers
