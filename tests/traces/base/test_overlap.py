"""The second thread keeps the order, holds few items, passes errors on and does not stay."""

import multiprocessing
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eegtwin.traces.base import overlap
from eegtwin.traces.base.overlap import MAX_QUEUED_ITEMS, WARM_UP_ITEMS, has_spare_core, overlapped


@pytest.fixture(autouse=True)
def _no_thread_stays():
    before = set(threading.enumerate())
    yield
    assert set(threading.enumerate()) <= before


def always(_):
    return True


def is_on_main_thread():
    return threading.current_thread() is threading.main_thread()


@given(st.lists(st.booleans(), max_size=60))
def test_items_of_any_size_are_used_in_order(are_large):
    used = []
    with overlapped(used.append, are_large.__getitem__) as submit:
        for number in range(len(are_large)):
            submit(number)
    assert used == list(range(len(are_large)))


def test_only_large_items_of_a_long_job_go_to_the_thread():
    on_main = []
    with overlapped(lambda _: on_main.append(is_on_main_thread()), bool) as submit:
        for is_large in [False] * 20 + [True] * (WARM_UP_ITEMS + 2):
            submit(is_large)
    assert on_main == [True] * (20 + WARM_UP_ITEMS) + [False] * 2


def test_the_caller_runs_ahead_by_a_few_items_and_no_more():
    used, go, ahead = [], threading.Event(), []

    def use(number):
        assert is_on_main_thread() or go.wait(30)
        used.append(number)

    with overlapped(use, always) as submit:
        for number in range(100):
            if number == WARM_UP_ITEMS + MAX_QUEUED_ITEMS:
                go.set()
            submit(number)
            ahead.append(number + 1 - len(used))
    assert max(ahead) == MAX_QUEUED_ITEMS


@pytest.mark.parametrize("bad", [0, WARM_UP_ITEMS, 18, 19])
def test_an_error_reaches_the_caller_and_no_later_item_is_used(bad):
    used = []

    def use(number):
        if number == bad:
            raise OSError("disk full")
        used.append(number)

    with pytest.raises(OSError, match="disk full"), overlapped(use, always) as submit:
        list(map(submit, range(20)))
    assert used == list(range(bad))


def test_ctrl_c_ends_the_block_and_its_thread():
    def job():
        with overlapped(lambda _: None, always) as submit:
            list(map(submit, range(20)))
            assert any("overlap" in thread.name for thread in threading.enumerate())
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        job()


@pytest.mark.parametrize("cores", [1, 2])
def test_only_the_main_thread_with_two_cores_has_one_to_spare(monkeypatch, cores):
    monkeypatch.setattr(overlap, "usable_cores", lambda: cores)
    with ThreadPoolExecutor(1) as pool:
        assert (has_spare_core(), pool.submit(has_spare_core).result()) == (cores == 2, False)


@pytest.mark.slow
def test_a_worker_process_has_no_core_to_spare():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert not pool.submit(has_spare_core).result()
