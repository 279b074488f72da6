"""What Stepwell adds to plyvel's reads and writes."""

import datetime
import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import numbered, wait_until

import stepwell

HOUR = datetime.timedelta(hours=1)


@pytest.fixture(params=["whole", "prefixed", "expiring", "inside expiring"])
def space(request, db):
    """Each kind of `Writable`. The prefixed ones have neighbours, which must not change."""
    if request.param == "whole":
        yield db
        return
    db.put(b"p", b"before")
    db.put(b"q", b"after")
    if request.param == "inside expiring":
        yield db.prefixed_db(b"p", lifetime=HOUR).prefixed_db(b"/")
    else:
        yield db.prefixed_db(b"p/", lifetime=HOUR if request.param == "expiring" else None)
    assert [pair for pair in db if not pair[0].startswith(b"p/")] == [(b"p", b"before"), (b"q", b"after")]


def test_every_kind_of_reader_has_the_same_reads(space):
    space.put(b"a", b"1")
    space.put(b"b", bytearray(b"2"), sync=True)
    with space.write_batch() as batch:
        batch.put(b"c", b"")
        batch.put(b"d", b"4")
    space.delete(b"d", sync=True)
    for reader, fill_cache in itertools.product([space, space.snapshot(), space.transaction()], [True, False]):
        assert reader.get(b"a", fill_cache=fill_cache) == b"1"
        assert (b"c" in reader, b"d" in reader) == (True, False)
        assert reader.multi_get(iter([b"b", b"d", b"a", b"b"]), 0, fill_cache=fill_cache) == [b"2", 0, b"1", b"2"]
        assert list(reader) == [(b"a", b"1"), (b"b", b"2"), (b"c", b"")]
        assert list(reader.iterator(stop=b"c", reverse=True, include_key=False, fill_cache=fill_cache)) == [b"2", b"1"]


def test_a_long_multi_get_reads_from_one_moment(db):
    keys, is_done = [b"counter"] * 20_000, threading.Event()

    def count():
        for number in itertools.takewhile(lambda _: not is_done.is_set(), itertools.count()):
            db.put(b"counter", b"%d" % number)

    with ThreadPoolExecutor() as pool:
        pool.submit(count)
        try:
            wait_until(lambda: b"counter" in db)
            assert [len(set(db.multi_get(keys))) for _ in range(3)] == [1, 1, 1]
        finally:
            is_done.set()


def test_large_values_come_back_whole(db):
    pairs = [(b"%d" % number, bytes([number]) * size) for number, size in enumerate([1, 3 << 20, 40_000, 0, 40_000])]
    db.bulk_load(pairs)
    assert (list(db), list(db.iterator(reverse=True)), db.get(b"1")) == (pairs, pairs[::-1], pairs[1][1])


def test_a_key_over_the_limit_is_refused_and_later_writes_work(db):
    with pytest.raises(stepwell.InvalidArgumentError, match="key"):
        db.put(bytes((64 << 20) + 1), b"")
    db.put(b"k", b"v")
    assert list(db) == [(b"k", b"v")]


def test_updates_from_many_threads_lose_no_count(space):
    def add_one(_):
        return space.update(b"hits", lambda old: b"%d" % (int(old or 0) + 1))

    with ThreadPoolExecutor(4) as pool:
        assert sorted(map(int, pool.map(add_one, range(200)))) == list(range(1, 201))
    assert space.update(b"hits", lambda old: None) is None
    assert b"hits" not in space


def test_an_update_that_raises_or_returns_nonsense_writes_nothing(db):
    db.put(b"k", b"old")
    with pytest.raises(ZeroDivisionError):
        db.update(b"k", lambda old: 1 / 0)
    with pytest.raises(TypeError, match="bytes-like, not int"):
        db.update(b"k", lambda old: 5)
    assert db.update(b"k", lambda old: old + db.get(b"k")) == b"oldold"


def test_compare_and_swap_writes_only_over_what_it_expects(space):
    assert space.compare_and_swap(b"lock", None, b"mine")
    assert not space.compare_and_swap(b"lock", None, b"yours")
    assert not space.compare_and_swap(b"lock", b"", None)
    assert space.compare_and_swap(b"lock", b"mine", None)
    assert list(space) == []


@pytest.mark.parametrize(
    "keywords",
    [
        {"prefix": b""},
        {"prefix": b"00001"},
        {"start": b"000005"},
        {"start": b"000005", "stop": b"000020", "include_start": False, "include_stop": True},
        {"start": b"9", "stop": b"0"},
    ],
)
def test_a_range_delete_removes_what_an_iterator_yields(space, keywords):
    pairs = numbered(30)
    space.bulk_load(pairs)
    doomed, before = list(space.iterator(**keywords)), space.snapshot()
    space.delete_range(**keywords)
    assert (list(space), list(before)) == ([pair for pair in pairs if pair not in doomed], pairs)


def test_a_bulk_load_of_many_parts_shows_all_its_pairs(space):
    pairs = numbered(2500, b"v" * 1000)
    assert space.bulk_load(iter(pairs)) == len(pairs)
    assert list(space) == pairs
    assert space.bulk_load([]) == 0


@pytest.mark.parametrize(
    ("last", "error"),
    [
        ((b"0", b"early"), stepwell.InvalidArgumentError),
        (("z", b""), TypeError),
        (b"zz", TypeError),
        ((b"z", 1), TypeError),
    ],
)
def test_a_bulk_load_with_a_bad_pair_leaves_nothing(db, last, error):
    with pytest.raises(error):
        db.bulk_load([*numbered(1500, b"v" * 1000), last])
    db.put(b"k", b"v")
    assert list(db) == [(b"k", b"v")]


def test_a_transaction_block_commits_unless_it_raises_or_has_ended(space):
    with space.transaction(sync=True) as transaction:
        transaction.put(b"a", b"1")
        transaction.put(b"b", b"2")
        transaction.delete(b"b")
        assert (list(transaction), list(space)) == ([(b"a", b"1")], [])
    with pytest.raises(KeyError), space.transaction() as transaction:
        transaction.put(b"raised", b"")
        raise KeyError
    with space.transaction() as transaction:
        transaction.put(b"rolled back", b"")
        transaction.rollback()
    assert list(space) == [(b"a", b"1")]
    with pytest.raises(stepwell.ClosedError, match="transaction"):
        transaction.commit()


def test_a_transaction_conflicts_over_what_it_has_seen_and_nothing_further(space):
    space.bulk_load(numbered(100))

    def commit_after_a_write_to(key):
        with space.transaction() as transaction:
            assert len(list(itertools.islice(transaction, 20))) == 20
            transaction.put(b"summary", b"")
            space.put(key, b"changed")

    commit_after_a_write_to(b"000025")
    with pytest.raises(stepwell.ConflictError, match="000019"):
        commit_after_a_write_to(b"000019")


def test_transact_tries_again_and_returns_the_last_answer(space):
    attempts = []

    def work(transaction):
        attempts.append(transaction)
        transaction.put(b"copy", transaction.get(b"k", b"none"))
        if len(attempts) < 5:
            space.put(b"k", b"%d" % len(attempts))
        return len(attempts)

    assert (space.transact(work, timeout=float("inf"), sync=True), space.get(b"copy")) == (5, b"4")
    with pytest.raises(stepwell.ClosedError):
        attempts[0].get(b"k")


def test_transact_gives_up_at_its_timeout_and_leaves_the_ending_to_itself(db):
    with pytest.raises(TimeoutError):
        db.transact(lambda transaction: transaction.put(b"k", b"v"), timeout=0)
    for ending in (stepwell.Transaction.commit, stepwell.Transaction.rollback):
        with pytest.raises(stepwell.InvalidArgumentError, match="transact ends"):
            db.transact(lambda transaction, ending=ending: (transaction.put(b"k", b"v"), ending(transaction)))
    assert (list(db), db.stats().snapshots) == ([], 0)


def test_expired_pairs_are_hidden_and_then_removed(db):
    lasting, fleeting = db.prefixed_db(b"s/", lifetime=HOUR), db.prefixed_db(b"s/", lifetime=0)
    lasting.put(b"ada", b"in")
    fleeting.put(b"put", b"in")
    fleeting.put(b"synced", b"in", sync=True)
    fleeting.prefixed_db(b"nested/").put(b"put", b"in")
    fleeting.update(b"updated", lambda old: b"in")
    fleeting.transact(lambda transaction: transaction.put(b"transacted", b"in"))
    fleeting.bulk_load([(b"loaded", b"in")])
    with fleeting.write_batch() as batch:
        batch.put(b"batched", b"in")
    assert list(lasting) == list(fleeting) == [(b"ada", b"in")]
    db.compact_range()
    assert list(db.iterator(include_value=False)) == [b"s/ada"]


def test_an_iterator_never_yields_a_pair_that_has_expired_since_it_began(db):
    sessions = db.prefixed_db(b"s/", lifetime=HOUR)
    sessions.bulk_load(numbered(4))
    db.prefixed_db(b"s/", lifetime=0.2).put(b"last", b"in")
    iterator = sessions.iterator()
    assert list(itertools.islice(iterator, 4)) == numbered(4)
    wait_until(lambda: b"last" not in sessions)
    assert list(iterator) == []


def test_statistics_count_the_work(db):
    db.put(b"k", b"v")
    db.compact_range()
    db.multi_get([b"k", b"l"])
    with db.snapshot():
        stats = db.stats()
    assert (stats.writes, stats.reads, stats.snapshots, stats.last_background_error) == (1, 2, 1, None)
    assert (len(stats.levels), sum(level.tables for level in stats.levels)) == (7, 1)
    assert db.stats().oldest_snapshot_seconds is None
    assert b"\nstepwell_writes_total 1\n" in db.get_property(b"stepwell.prometheus")
    assert b"['k' @ 1 : 1 .. 'k' @ 1 : 1]" in db.get_property(b"leveldb.sstables").replace(b"@ 0", b"@ 1")
    assert db.approximate_size(b"a", b"z") > 0 == db.approximate_size(b"x", b"z")
