"""The change feed."""

import dataclasses
import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import PATIENCE, numbered, wait_until

import stepwell


@pytest.fixture
def primary(tmp_path):
    with stepwell.DB(tmp_path / "primary", create_if_missing=True, keep_changes=64 << 20) as db:
        yield db


def test_a_feed_yields_each_kind_of_write_and_a_standby_follows_it(primary, db):
    primary.put(b"a", b"1")
    primary.delete(b"b")
    primary.bulk_load(numbered(3))
    primary.delete_range(start=b"000001", stop=b"a", include_start=False)
    with primary.changes_since(db.position()) as feed:
        changes = list(itertools.islice(feed, 4))
        assert (feed.next_timeout(0), feed.next_timeout(0.05), feed.position()) == (None, None, primary.position())
    assert [(change.kind, change.writes) for change in changes] == [
        ("batch", [(b"a", b"1")]),
        ("batch", [(b"b", None)]),
        ("load_part", numbered(3)),
        ("delete_range", []),
    ]
    assert changes[0].deleted_range is None
    assert dataclasses.astuple(changes[3].deleted_range) == (b"000001", b"a", False, False)
    assert [change.previous for change in changes] == [stepwell.Position.START] + [it.position for it in changes[:3]]

    with pytest.raises(stepwell.OutOfOrderError):
        db.apply_change(changes[1])
    for change in changes:
        db.apply_change(stepwell.Change(bytes(pickle.loads(pickle.dumps(change)))))
    assert (list(db), db.position()) == (list(primary), primary.position())


def test_positions_compare_hash_and_survive_as_text(primary, tmp_path):
    primary.put(b"a", b"1")
    snapshot = primary.snapshot()
    primary.put(b"b", b"2")
    earlier, later = snapshot.position(), primary.position()
    assert stepwell.Position.START < earlier < later
    assert (later.writes_since(earlier), earlier.writes_since(later)) == (1, None)
    assert {stepwell.Position(str(later)), pickle.loads(pickle.dumps(later)), eval(repr(later))} == {later}

    with stepwell.DB(tmp_path / "other", create_if_missing=True, keep_changes=1 << 20) as other:
        other.put(b"a", b"1")
        assert (other.position() < later, other.position() >= later, other.position() != later) == (False, False, True)
        with pytest.raises(stepwell.OtherHistoryError):
            other.changes_since(later).next_timeout(PATIENCE)


def test_a_cut_position_or_change_is_refused(primary):
    primary.put(b"a", b"1", sync=True)
    change = next(primary.changes_since(stepwell.Position.START))
    with pytest.raises(ValueError, match="not a position"):
        stepwell.Position(str(change.position)[:-1])
    with pytest.raises(stepwell.Error):
        stepwell.Change(bytes(change)[:-1])


def test_a_database_that_keeps_no_changes_says_so(db):
    db.put(b"a", b"1")
    with pytest.raises(stepwell.UnrecordedError):
        db.position()


def test_a_prefixed_database_picks_out_its_writes_without_their_frames(primary):
    sessions = primary.prefixed_db(b"s/", lifetime=3600)
    with primary.write_batch() as batch:
        batch.put(b"o/1", b"tea")
        part = sessions.write_batch()
        part.put(b"ada", b"in")
        batch.append(part)
    change = next(stepwell.DB(primary.name, read_only=True).changes_since(stepwell.Position.START))
    assert sessions.writes_in(change) == [(b"ada", b"in")]
    assert primary.prefixed_db(b"o/").writes_in(change) == [(b"1", b"tea")]


@pytest.mark.parametrize("closed", ["feed", "database"])
def test_a_close_wakes_a_thread_that_waits_in_a_feed(primary, closed):
    feed = primary.changes_since(primary.position())

    def is_waited_in():
        try:
            feed.position()
        except stepwell.BusyError:
            return True
        return False

    with ThreadPoolExecutor() as pool:
        waiter = pool.submit(next, feed)
        wait_until(is_waited_in)
        (feed if closed == "feed" else primary).close()
        with pytest.raises(stepwell.ClosedError, match=closed):
            waiter.result(PATIENCE)
