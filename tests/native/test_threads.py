"""The thread pool."""

import threading

import pytest

from charisdrp.native.threads import map_blocks, map_threads, meanwhile, use_threads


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


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_work_on_the_side_gives_its_result_or_its_failure(threads):
    with use_threads(threads):
        with meanwhile(lambda: map_threads(abs, [-1, -2])) as result:
            assert map_threads(abs, [-3, -4]) == [3, 4]
            assert result() == [1, 2]
        with meanwhile(lambda: 1 / 0) as result, pytest.raises(ZeroDivisionError):
            result()


def test_work_on_the_side_runs_during_the_block_and_ends_with_it():
    started, ended = threading.Event(), threading.Event()

    def work():
        started.set()
        ended.wait(0.05)
        ended.set()

    with use_threads(2), pytest.raises(KeyError), meanwhile(work):
        assert started.wait(30)
        raise KeyError
    assert ended.is_set()
