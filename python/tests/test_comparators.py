"""Python comparators, above all those that go wrong."""

import fractions
import gc
import json
import threading
import weakref

import pytest
from conftest import assert_sound, bytewise, numbered, open_ordered, wait_until

import stepwell


class Switchable:
    """Sound, until `fault` is set."""

    fault = None

    def __call__(self, a, b):
        return (self.fault or bytewise)(a, b)


def is_background():
    return threading.current_thread() is not threading.main_thread()


def is_unlocked(path):
    try:
        open_ordered(path).close()
    except stepwell.LockedError:
        return False
    return True


@pytest.mark.parametrize("scale", [-1, -0.25, -(10**30), fractions.Fraction(-1, 3)])
def test_any_kind_of_number_gives_the_order(path, scale):
    with open_ordered(path, lambda a, b: scale * bytewise(a, b)) as db:
        for key in (b"b", b"", b"c"):
            db.put(key, b"")
        db.compact_range()
        assert list(db.iterator(include_value=False)) == [b"c", b"b", b""]


FAULTS = {
    "raises": lambda a, b: 1 / 0,
    "none": lambda a, b: None,
    "text": lambda a, b: "less",
    "bool": lambda a, b: a < b,
    "nan": lambda a, b: float("nan"),
    "always greater": lambda a, b: 1,
    "each greater than the other": lambda a, b: int(a != b),
    "never less": lambda a, b: int(a > b),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("call", ["get", "scan", "put", "compact", "open", "repair"])
def test_a_faulty_comparator_raises_and_costs_no_pair(path, fault, call):
    comparator, pairs = Switchable(), numbered(40)
    with open_ordered(path, comparator) as db:
        db.bulk_load(pairs[::2])
        for key, value in pairs[1::2]:
            db.put(key, value)
        calls = {
            "get": lambda: db.get(pairs[8][0]),
            "scan": lambda: list(db),
            "put": lambda: db.put(*pairs[8]),
            "compact": db.compact_range,
            "open": lambda: (db.close(), open_ordered(path, comparator)),
            "repair": lambda: (db.close(), stepwell.repair_db(path, comparator=comparator, comparator_name=b"test")),
        }
        comparator.fault = FAULTS[fault]
        with pytest.raises(stepwell.ComparatorError, match="the comparator failed"):
            calls[call]()
    assert list(open_ordered(path)) == pairs
    assert_sound(path)


def test_a_key_that_the_comparator_cannot_read_is_never_logged(path):
    def numeric(a, b):
        return int(a) - int(b)

    def in_batch(key):
        with db.write_batch() as batch:
            batch.put(key, b"")

    with open_ordered(path, numeric) as db:
        for write in [
            lambda key: db.put(key, b""),
            lambda key: db.update(key, lambda old: b""),
            lambda key: db.compare_and_swap(key, None, b""),
            lambda key: db.transact(lambda transaction: transaction.put(key, b"")),
            lambda key: db.bulk_load([(key, b"")]),
            lambda key: db.delete_range(start=key),
            db.delete,
            in_batch,
        ]:
            with pytest.raises(stepwell.ComparatorError) as caught:
                write(b"seven")
            assert isinstance(caught.value.__cause__, ValueError)
        db.put(b"10", b"")
        db.put(b"9", b"")
    assert list(open_ordered(path, numeric).iterator(include_value=False)) == [b"9", b"10"]


def test_a_key_that_cannot_be_compared_with_the_others_is_never_logged(path):
    def as_json(a, b):
        return bytewise(json.loads(a), json.loads(b))

    with open_ordered(path, as_json) as db:
        db.put(b"1", b"")
        with pytest.raises(stepwell.ComparatorError):
            db.put(b'"text"', b"")
    with open_ordered(path, as_json) as db:
        with pytest.raises(stepwell.ComparatorError):
            db.put(b'"text"', b"")
        db.put(b"2", b"")
    assert list(open_ordered(path, as_json).iterator(include_value=False)) == [b"1", b"2"]


def test_verifying_finds_keys_that_the_comparator_orders_otherwise(path):
    with open_ordered(path) as db:
        db.bulk_load(numbered(10))
    findings = stepwell.verify_db(path, comparator=lambda a, b: bytewise(b, a), comparator_name=b"test")
    assert any(finding.is_damage for finding in findings)


def test_a_failure_in_the_background_stops_writes_and_loses_none_that_returned(path):
    def fails_in_the_background(a, b):
        return 1 / 0 if is_background() else bytewise(a, b)

    written = {}
    with (
        open_ordered(path, fails_in_the_background, write_buffer_size=1) as db,
        pytest.raises(stepwell.ComparatorError, match="ZeroDivisionError"),
    ):
        for number in range(100_000):
            db.put(b"%d" % (number * 7 % 100), b"v" * 5000)
            written[b"%d" % (number * 7 % 100)] = b"v" * 5000
    assert written.items() <= dict(open_ordered(path)).items()


def test_a_comparator_that_uses_its_database_is_refused(path):
    comparator, refusals = Switchable(), []

    def reenter(a, b):
        for call in [
            db.close,
            db.compact_range,
            db.snapshot,
            transaction.commit,
            lambda: db.put(a, b),
            lambda: db.get(a),
        ]:
            with pytest.raises(stepwell.BusyError) as caught:
                call()
            refusals.append(caught.value)
        held.clear()
        return bytewise(a, b)

    with open_ordered(path, comparator) as db:
        db.put(b"a", b"1")
        transaction, held = db.transaction(), [db.iterator(), db.snapshot(), db.transaction()]
        comparator.fault = reenter
        db.put(b"b", b"2")
        comparator.fault = None
        transaction.commit()
        assert (list(db), len(refusals) >= 6) == ([(b"a", b"1"), (b"b", b"2")], True)
        wait_until(lambda: db.stats().snapshots == 0)


def test_a_destructor_that_runs_as_a_background_thread_leaves_the_comparator_cannot_use_the_database(path):
    # The engine's threads get a new thread state for each comparison, and its thread-local data ends with it.
    local, outcomes = threading.local(), []

    class Reader:
        def __del__(self):
            try:
                outcomes.append(db.get_property(b"stepwell.version"))
            except stepwell.BusyError:
                outcomes.append("refused")

    def comparator(a, b):
        if is_background() and not outcomes:
            local.reader = Reader()
        return bytewise(a, b)

    with open_ordered(path, comparator) as db:
        db.put(b"a", b"1")
        db.put(b"b", b"2")
        db.compact_range()
    assert set(outcomes) == {"refused"}


@pytest.mark.parametrize("raised", [KeyboardInterrupt, TimeoutError])
def test_a_signal_inside_a_comparator_lets_the_write_finish_and_later_ones_work(path, raised):
    comparator = Switchable()

    def interrupt_once(a, b):
        if a != b:
            comparator.fault = None
            raise raised
        return 0

    with open_ordered(path, comparator) as db:
        db.put(b"a", b"1")
        comparator.fault = interrupt_once
        with pytest.raises(raised):
            db.put(b"b", b"2")
        db.put(b"c", b"3")
        assert list(db.iterator(include_value=False)) == [b"a", b"b", b"c"]


@pytest.mark.parametrize("ending", ["close", "drop"])
def test_a_database_closes_while_background_work_needs_the_interpreter(path, ending):
    has_begun, written = threading.Event(), {}

    def comparator(a, b):
        if is_background():
            has_begun.set()
        return bytewise(a, b)

    db = open_ordered(path, comparator, write_buffer_size=1)
    while not has_begun.is_set():
        key = b"%d" % (len(written) * 7919 % 100_003)
        written[key] = b"v" * 500
        db.put(key, written[key])
    if ending == "close":
        db.close()
    del db
    assert dict(open_ordered(path)) == written


def test_a_cycle_through_the_comparator_is_collected_and_closes_the_database(path):
    class Owner:
        def __init__(self):
            self.db = open_ordered(path, self.compare, write_buffer_size=1)
            part = self.db.prefixed_db(b"p")
            self.parts = [
                part,
                iter(part),
                part.snapshot(),
                part.write_batch(),
                part.transaction(),
                self.db.raw_iterator(),
            ]

        def compare(self, a, b):
            return bytewise(a, b)

    owner = Owner()
    for key, value in numbered(400, b"v" * 1000):
        owner.db.put(key[::-1], value)
    reference = weakref.ref(owner)
    del owner
    # While a background thread is inside the comparator, the owner is not garbage.
    wait_until(lambda: gc.collect() >= 0 and reference() is None)
    wait_until(lambda: is_unlocked(path))
    assert len(list(open_ordered(path))) == 400


def test_what_needs_bytewise_order_is_refused_under_a_comparator(path):
    with open_ordered(path) as db:
        for call in [
            lambda: db.delete_range(prefix=b"a"),
            lambda: db.prefixed_db(b"a").delete_range(prefix=b""),
            lambda: db.prefixed_db(b"a", lifetime=1),
        ]:
            with pytest.raises(stepwell.InvalidArgumentError, match="comparator"):
                call()
