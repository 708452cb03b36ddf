"""The processes themselves are tested through the commands, in tests/night/test_workers.py."""

import pytest

from charisdrp.engine.planning import workers
from charisdrp.engine.planning.workers import share_threads, usual_workers

GIB = 2**30


@pytest.mark.parametrize(
    ("files", "cores", "gib", "threads", "count", "shares"),
    [
        (10, 2, 64, None, None, [2]),
        (1, 16, 64, None, None, [16]),
        (500, 16, 64, None, None, [2] * 8),
        (500, 16, 3, None, None, [5, 5, 6]),
        (500, 16, 0, None, None, [16]),
        (500, 16, 64, 5, None, [2, 3]),
        (500, 16, 64, 2, 8, [1, 1]),
        (500, 2, 1, None, 3, [1, 1, 1]),
        (2, 16, 64, None, 8, [8, 8]),
    ],
)
def test_threads_are_shared_out_within_cores_and_memory(monkeypatch, files, cores, gib, threads, count, shares):
    monkeypatch.setattr(workers, "usual_workers", usual_workers)
    monkeypatch.setattr(workers, "available_cores", lambda: cores)
    monkeypatch.setattr(workers, "available_memory_bytes", lambda: gib * GIB)
    assert share_threads(files, threads, count) == shares
