"""Whatever a caller does, the answer is an exception: never a crash or a hang."""

import copy
import gc
import inspect
import itertools
import pickle
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import PATIENCE, assert_sound, numbered, wait_until

import stepwell

NATIVE_CLASSES = [member for member in vars(stepwell._native).values() if isinstance(member, type)]


@pytest.fixture
def db(path):
    with stepwell.DB(path, create_if_missing=True, keep_changes=1 << 20) as db:
        db.put(b"k", b"v", sync=True)
        yield db


def objects_of(db):
    raw = db.raw_iterator()
    raw.seek_to_first()
    feed = db.changes_since(stepwell.Position.START)
    return [db, db.prefixed_db(b"k"), db.snapshot(), db.transaction(), db.write_batch(), db.iterator(), raw, feed]


def methods_of(target):
    names = [name for name in dir(target) if not name.startswith("_") or name in ("__next__", "__contains__")]
    return {name: getattr(target, name) for name in names if callable(getattr(target, name))}


def test_every_call_that_needs_the_database_raises_after_its_close(db, tmp_path):
    targets = objects_of(db)
    change = next(db.changes_since(stepwell.Position.START))
    arguments = {
        "function": print,
        "pairs": [],
        "keys": [],
        "source": db.write_batch(),
        "position": db.position(),
        "change": change,
        "destination": tmp_path / "copy",
        "timeout": 0,
    }
    db.close()
    for target in targets:
        for name, method in methods_of(target).items():
            needs_none = name in ("close", "release", "rollback", "prefixed_db", "recovery_report", "writes_in")
            if needs_none or (type(target), name) == (stepwell.Feed, "position"):
                continue
            parameters = inspect.signature(method).parameters.values()
            required = [it.name for it in parameters if it.default is it.empty and it.kind != it.VAR_POSITIONAL]
            with pytest.raises(stepwell.ClosedError):
                method(*(arguments.get(name, b"k") for name in required))


def test_pairs_that_were_read_ahead_are_not_yielded_after_a_close(db):
    db.bulk_load(numbered(100))
    iterator = db.iterator()
    list(itertools.islice(iterator, 20))
    db.close()
    with pytest.raises(stepwell.ClosedError):
        next(iterator)


def test_arguments_of_any_type_and_size_give_an_answer_or_an_ordinary_exception(db, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    strange = [None, -1, 2**200, float("nan"), b"k", "text", [None], object(), db]
    store, calls = stepwell.BackupStore("backups"), 0
    for target in [*objects_of(db), store, db.position(), stepwell]:
        for name, method in methods_of(target).items():
            if name in ("close", "release", "commit", "rollback", "next_timeout", "__next__"):
                continue
            for count in range(3):
                for arguments in itertools.product(strange, repeat=count):
                    # A panic outside the engine would be no `Exception`, and so fail the test.
                    try:
                        method(*arguments)
                    except Exception as error:  # noqa: BLE001
                        assert not isinstance(error, stepwell.InternalError | SystemError), (name, arguments)
                    calls += 1
    assert calls > 5000


def test_a_length_of_time_is_any_number_that_is_not_negative(db):
    feed = db.changes_since(stepwell.Position.START)
    for call in [
        feed.next_timeout,
        lambda time: db.prefixed_db(b"a", lifetime=time),
        lambda time: db.transact(id, timeout=time),
    ]:
        for time in (-1, float("nan"), float("-inf")):
            with pytest.raises(ValueError, match="no length of time"):
                call(time)
        with pytest.raises(TypeError):
            call("1")
    for time in (1e18, 1e300, float("inf")):
        db.prefixed_db(b"a", lifetime=time).transact(lambda transaction: transaction.put(b"k", b"v"), timeout=time)
        assert (db.prefixed_db(b"a", lifetime=1).get(b"k"), feed.next_timeout(time).kind) == (b"v", "batch")


@pytest.mark.parametrize("native", NATIVE_CLASSES)
def test_no_object_can_be_made_without_its_state(native):
    for make in [lambda: native.__new__(native), lambda: object.__new__(native), native]:
        with pytest.raises(TypeError):
            make()
    for make in [lambda: type("Sub", (native,), {})(), lambda: object.__new__(type("Sub", (native,), {}))]:
        with pytest.raises(TypeError):
            make()


def test_an_object_cannot_be_given_another_class_or_another_database(db, tmp_path):
    with pytest.raises(TypeError):
        db.snapshot().__class__ = stepwell.Transaction
    with pytest.raises(TypeError):
        db.snapshot().__class__ = stepwell.Writable
    db.__init__(tmp_path / "other", create_if_missing=True)
    assert db.get(b"k") == b"v"


def test_handles_cannot_be_pickled_or_copied(db):
    for target in [*objects_of(db), stepwell.read_history(db.name)]:
        for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
            with pytest.raises(TypeError):
                pickle.loads(pickle.dumps(target, protocol))
        with pytest.raises(TypeError):
            copy.copy(target)


def test_the_database_stays_open_until_the_last_object_that_came_from_it_is_gone(path):
    iterator = stepwell.DB(path, create_if_missing=True).snapshot().iterator()
    with pytest.raises(stepwell.LockedError):
        stepwell.DB(path)
    assert list(iterator) == []
    del iterator
    stepwell.DB(path).close()


def test_a_cycle_through_the_name_is_collected(path):
    class Name:
        def __fspath__(self):
            return str(path)

    name = Name()
    name.part = stepwell.DB(name, create_if_missing=True).prefixed_db(b"p")
    reference = weakref.ref(name.part.db)
    del name
    gc.collect()
    assert reference() is None
    stepwell.DB(path).close()


def test_a_write_from_inside_an_update_or_a_bulk_load_is_refused(db):
    def writes(_=None):
        batch = db.write_batch()
        batch.put(b"a", b"")
        for call in [
            lambda: db.put(b"a", b""),
            lambda: db.update(b"a", lambda old: b""),
            lambda: db.bulk_load([]),
            lambda: db.transact(lambda transaction: transaction.put(b"a", b"")),
            batch.write,
            lambda: db.delete_range(prefix=b""),
            db.compact_range,
            db.close,
        ]:
            with pytest.raises(stepwell.InvalidArgumentError):
                call()
        return db.get(b"k")

    db.update(b"updated", writes)
    db.bulk_load((key, writes()) for key in [b"loaded"])
    assert dict(db) == {b"k": b"v", b"updated": b"v", b"loaded": b"v"}


def test_other_threads_run_while_a_write_waits(db):
    is_loading, may_finish = threading.Event(), threading.Event()

    def slow_pairs():
        is_loading.set()
        assert may_finish.wait(PATIENCE)
        yield b"a", b"loaded"

    batch = db.write_batch()
    batch.put(b"a", b"batched")

    def is_batch_busy():
        try:
            batch.approximate_size()
        except stepwell.BusyError:
            return True
        return False

    with ThreadPoolExecutor() as pool:
        calls = [pool.submit(db.bulk_load, slow_pairs())]
        assert is_loading.wait(PATIENCE)
        calls += [pool.submit(db.put, b"b", b"put"), pool.submit(batch.write)]
        wait_until(is_batch_busy)
        assert db.get(b"k") == b"v"
        may_finish.set()
    assert [call.result() for call in calls] == [1, None, None]
    assert db.multi_get([b"a", b"b"]) == [b"batched", b"put"]


def test_threads_that_share_an_iterator_get_each_pair_once_or_are_refused(db):
    db.delete(b"k")
    db.bulk_load(numbered(20_000))
    iterator = db.iterator()

    def drain(_):
        pairs = []
        while True:
            try:
                pairs.extend(iterator)
            except stepwell.BusyError:
                continue
            return pairs

    with ThreadPoolExecutor(4) as pool:
        assert sorted(itertools.chain(*pool.map(drain, range(4)))) == numbered(20_000)


@pytest.mark.parametrize("closed", ["database", "parts"])
def test_a_close_beside_busy_threads_ends_each_with_closed_error(db, path, closed):
    db.bulk_load(numbered(2000))
    snapshot, iterator, raw, transaction = db.snapshot(), db.iterator(), db.raw_iterator(), db.transaction()
    calls = [
        lambda: snapshot.get(b"k"),
        lambda: (iterator.seek_to_start(), list(iterator)),
        raw.seek_to_last,
        lambda: transaction.get(b"k"),
    ]
    if closed == "database":
        calls += [lambda: db.put(b"k", b"v"), lambda: list(db), db.compact_range, lambda: db.update(b"k", bytes)]
    all_busy = threading.Barrier(len(calls) + 1)

    def repeat(call):
        call()
        all_busy.wait(PATIENCE)
        with pytest.raises(stepwell.ClosedError):
            while True:
                call()

    with ThreadPoolExecutor(len(calls)) as pool:
        threads = [pool.submit(repeat, call) for call in calls]
        all_busy.wait(PATIENCE)
        for close in (
            [db.close] if closed == "database" else [snapshot.close, iterator.close, raw.close, transaction.rollback]
        ):
            close()
    for thread in threads:
        thread.result()
    assert db.closed or db.stats().snapshots == 0
    assert_sound(path)


def test_a_range_delete_without_a_bound_is_refused(db):
    db.put(b"k", b"v")
    for target in (db, db.prefixed_db(b"k")):
        with pytest.raises(TypeError, match="prefix"):
            target.delete_range(prefix=None)
    assert list(db) == [(b"k", b"v")]
    db.delete_range(prefix=b"")
    assert list(db) == []


def test_an_async_function_is_no_transaction(db):
    async def write(transaction):
        transaction.put(b"k", b"v")

    with pytest.raises(TypeError, match="async"):
        db.transact(write)
