"""Ctrl-C during long calls."""

import _thread
import contextlib
import functools
import itertools
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from conftest import PATIENCE, assert_sound, bytewise, numbered, open_ordered, wait_until

import stepwell

# Enough for several tables.
PAIRS = numbered(60, b"v" * 100_000)


@pytest.fixture(autouse=True)
def ctrl_c_raises():
    """A shell starts a background job with SIGINT ignored, and Python then installs no handler."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def interrupt(function, *arguments):
    """Calls `function` with Ctrl-C pending. No bytecode runs around it, so only the function itself can notice."""
    returned = []
    steps = [(_thread.interrupt_main,), (function, *arguments), (returned.append, True)]
    with pytest.raises(KeyboardInterrupt):
        list(map(functools.partial.__call__, [functools.partial(*step) for step in steps]))
    assert not returned


def thread_names():
    for thread in Path("/proc/self/task").iterdir():
        with contextlib.suppress(OSError):  # It has just ended.
            yield (thread / "comm").read_text().strip()


class Interrupter:
    """A comparator that presses Ctrl-C in the middle of a call, and holds the call there until that is noticed."""

    def __init__(self):
        self.is_armed, self.was_noticed = False, threading.Event()

    def __call__(self, a, b):
        if self.is_armed and threading.current_thread() is not threading.main_thread():
            self.is_armed = False
            os.kill(os.getpid(), signal.SIGINT)
            assert self.was_noticed.wait(PATIENCE)
        return bytewise(a, b)

    def notice(self, *_):
        self.was_noticed.set()
        raise KeyboardInterrupt

    def during(self, call):
        previous = signal.signal(signal.SIGINT, self.notice)
        try:
            self.is_armed = True
            with pytest.raises(KeyboardInterrupt):
                call()
        finally:
            signal.signal(signal.SIGINT, previous)


@pytest.fixture
def interrupter():
    return Interrupter()


@pytest.fixture
def full(path, interrupter):
    with open_ordered(path, interrupter, compression=None, max_file_size=1) as db:
        db.bulk_load(PAIRS[::2])
        db.bulk_load(PAIRS[1::2])
        yield db


def test_an_interrupted_compaction_stops_and_can_be_run_again(full, path, interrupter):
    interrupter.during(full.compact_range)
    assert (full.stats().read_amplification > 1, full.stats().last_background_error) == (True, None)
    full.put(*PAIRS[0])
    full.compact_range()
    assert (full.stats().read_amplification, list(full) == PAIRS) == (1, True)
    assert_sound(path)


def test_an_interrupted_range_delete_removes_nothing_and_later_writes_work(full, path, interrupter):
    interrupter.during(lambda: full.delete_range(start=b"000003", stop=b"000050"))
    full.put(*PAIRS[0])
    assert list(full) == PAIRS
    assert_sound(path)


def test_an_interrupted_backup_is_not_in_the_store(full, tmp_path, interrupter):
    store = stepwell.BackupStore(tmp_path / "backups")
    interrupter.during(lambda: store.create(full))
    assert (store.list(), list((tmp_path / "backups").glob("tables/*"))) == ([], [])
    store.verify(store.create(full).id)


def test_an_interrupted_repair_can_be_run_again(full, path, interrupter):
    full.close()
    (path / "CURRENT").unlink()
    repair = functools.partial(stepwell.repair_db, path, comparator=interrupter, comparator_name=b"test")
    interrupter.during(repair)
    assert not (path / "CURRENT").exists()
    assert repair().pairs == len(PAIRS)


@pytest.mark.parametrize("call", ["checkpoint", "restore"])
def test_an_interrupted_copy_is_whole_or_not_there(full, tmp_path, call):
    store, copy = stepwell.BackupStore(tmp_path / "backups"), tmp_path / "copy"
    interrupt(
        full.checkpoint if call == "checkpoint" else functools.partial(store.restore, store.create(full).id), copy
    )
    assert list(copy.glob("*")) == [] or list(open_ordered(copy)) == PAIRS


def test_a_second_ctrl_c_leaves_a_range_delete_that_waits_and_it_never_happens(db):
    db.put(b"kept", b"")
    is_loading, may_finish, presses = threading.Event(), threading.Event(), []

    def slow_pairs():
        is_loading.set()
        assert may_finish.wait(PATIENCE)
        yield from ()

    def press(*_):
        presses.append(True)
        if len(presses) == 1:
            signal.setitimer(signal.ITIMER_REAL, 0.05)
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGALRM, press), signal.signal(signal.SIGINT, press)
    with ThreadPoolExecutor() as pool:
        try:
            pool.submit(db.bulk_load, slow_pairs())
            assert is_loading.wait(PATIENCE)
            interrupt(functools.partial(db.delete_range, prefix=b""))
        finally:
            may_finish.set()
            signal.signal(signal.SIGALRM, previous[0])
            signal.signal(signal.SIGINT, previous[1])
    wait_until(lambda: "stepwell-call" not in thread_names())
    assert (len(presses), list(db)) == (2, [(b"kept", b"")])


def test_an_interrupted_bulk_load_leaves_nothing(db):
    endless = zip(map(b"%012d".__mod__, itertools.count()), itertools.repeat(b""))
    interrupt(db.bulk_load, endless)
    assert list(db) == []


def test_ctrl_c_inside_a_comparator_stops_a_bulk_load(path):
    pending = [KeyboardInterrupt()]

    def comparator(a, b):
        if b"000050" in (a, b) and pending:
            raise pending.pop()
        return bytewise(a, b)

    with open_ordered(path, comparator) as db:
        with pytest.raises(KeyboardInterrupt):
            db.bulk_load(numbered(100))
        assert list(db) == []


def test_an_interrupted_iterator_goes_on_where_it_was(db):
    db.bulk_load(numbered(1000))
    iterator = db.iterator()
    pairs = list(itertools.islice(iterator, 100))
    interrupt(pairs.extend, iterator)
    assert len(pairs) < 1000
    assert pairs + list(iterator) == numbered(1000)


def test_an_interrupted_wait_in_a_feed_skips_no_change(path):
    with stepwell.DB(path, create_if_missing=True, keep_changes=1 << 20) as db:
        feed = db.changes_since(db.position())
        with pytest.raises(KeyboardInterrupt):
            threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGINT)).start()
            next(feed)
        db.put(b"k", b"v")
        assert next(feed).writes == [(b"k", b"v")]


def test_a_change_that_comes_with_a_signal_waits_for_the_next_call(path):
    with stepwell.DB(path, create_if_missing=True, keep_changes=1 << 20) as db:
        start = db.position()
        feed = db.changes_since(start)
        db.put(b"k", b"v", sync=True)
        interrupt(feed.next_timeout, PATIENCE)
        assert feed.position() == start
        assert feed.next_timeout(PATIENCE).writes == [(b"k", b"v")]


def test_an_interruption_while_a_record_is_made_skips_none(db, path, monkeypatch):
    db.bulk_load(numbered(3))
    history = stepwell.read_history(path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(stepwell.Record, "__init__", lambda *_, **__: signal.raise_signal(signal.SIGINT))
        next(history)
    assert [record.key for record in history] == [key for key, _ in numbered(3)]


def test_ctrl_c_ends_the_other_long_calls(db, path):
    db.bulk_load(numbered(20_000))
    interrupt(db.multi_get, itertools.repeat(b"k"))
    interrupt(db.transact, id)
    interrupt(stepwell.verify_db, path)
    history = stepwell.read_history(path)
    interrupt(next, history)
    assert next(history).key == b"000000"
