"""The thread pool."""

import threading

import pytest

from charisdrp.native.threads import map_blocks, map_threads, use_threads


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_results_keep_their_order_and_work_may_nest(threads):
    with use_threads(threads):
        assert map_threads(lambda n: map_blocks(range, n, 2), range(30)) == [
            [range(start, min(start + 2, n)) for start in range(0, n, 2)] for n in range(30)
        ]


def test_as_many_threads_work_as_were_asked_for():
    together = threading.Barrier(3, timeout=30)
    with use_threads(3):
        assert sorted(map_threads(lambda _: together.wait(), range(3))) == [0, 1, 2]


@pytest.mark.parametrize("failure", [ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("threads", [1, 3])
def test_the_earliest_failure_is_raised_and_ends_the_work(threads, failure):
    started = []

    def work(item):
        started.append(item)
        if item >= 4:
            raise failure(item)

    with use_threads(threads), pytest.raises(failure, match=r"^4$"):
        map_threads(work, range(100))
    assert len(started) <= 4 + threads
