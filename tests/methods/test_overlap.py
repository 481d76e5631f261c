import threading

import pytest

from emendo.methods.overlap import map_ahead, meanwhile


@pytest.fixture(params=["1", "2"], autouse=True)
def threads(request, monkeypatch):
    monkeypatch.setenv("EMENDO_THREADS", request.param)


def failing_after(*items):
    yield from items
    raise OSError


def test_results_come_in_order_and_at_most_one_item_is_drawn_early():
    drawn = []
    items = (drawn.append(number) or number for number in range(20))
    for number, square in enumerate(map_ahead(lambda n: n * n, items)):
        assert square == number**2
        assert len(drawn) <= number + 2
    assert len(drawn) == 20


def test_an_error_in_the_items_follows_the_results_before_it():
    results = map_ahead(str, failing_after(1, 2))
    assert [next(results), next(results)] == ["1", "2"]
    with pytest.raises(OSError):
        next(results)


def test_the_earlier_of_two_errors_is_raised():
    with pytest.raises(ZeroDivisionError):
        list(map_ahead(lambda n: 1 / n, failing_after(1, 0)))


def test_a_caller_that_stops_early_leaves_no_thread():
    before = set(threading.enumerate())
    next(results := map_ahead(str, range(10)))
    results.close()
    assert set(threading.enumerate()) <= before


def test_work_beside_a_block_is_done_once_and_on_another_thread_only_if_allowed(request):
    used = []
    with meanwhile(lambda: used.append(threading.current_thread())):
        pass
    alone = request.node.callspec.params["threads"] == "1"
    assert [thread is threading.current_thread() for thread in used] == [alone]


def test_an_error_in_work_beside_a_block_is_raised_unless_the_block_has_its_own():
    with pytest.raises(ZeroDivisionError), meanwhile(lambda: 1 / 0):
        pass
    with pytest.raises(OSError), meanwhile(lambda: 1 / 0):
        raise OSError
