"""Forks, and the interpreter's exit. Each test runs a program of its own, since a fault would end or hang it."""

import pytest
from conftest import assert_sound, open_ordered

import stepwell

# Leaves `db` with daemon threads in every kind of call, and background work in the comparator if there is one.
BUSY_DATABASE = """
import itertools, multiprocessing, os, sys, threading, time
import stepwell

# It takes no lock, which a child could find held.
comparing_threads = set()

def compare(a, b):
    comparing_threads.add(threading.get_ident())
    return (a > b) - (a < b)

order = dict(comparator=compare, comparator_name=b"test") if HAS_COMPARATOR else {}
db = stepwell.DB("db", create_if_missing=True, write_buffer_size=1, keep_changes=1 << 30, **order)
db.put(b"first", b"1")
numbers = itertools.count()
iterator, snapshot, feed = db.iterator(), db.snapshot(), db.changes_since(db.position())
calls = [
    lambda: db.put(b"%d" % (next(numbers) * 7919 % 1000), b"v" * 2000),
    lambda: db.update(b"hits", lambda old: b"1"),
    lambda: db.transact(lambda transaction: transaction.put(b"total", transaction.get(b"first"))),
    lambda: (iterator.seek_to_start(), list(iterator)),
    lambda: (snapshot.get(b"first"), db.snapshot().multi_get([b"1", b"2"])),
    lambda: next(feed),
]
all_busy = threading.Barrier(len(calls) + 1)

def repeat(call):
    call()
    all_busy.wait()
    while True:
        call()

sys.setswitchinterval(1e-4)
for call in calls:
    threading.Thread(target=repeat, args=(call,), daemon=True).start()
all_busy.wait()
while HAS_COMPARATOR and set(comparing_threads) <= {thread.ident for thread in threading.enumerate()}:
    time.sleep(0.001)
"""


def reopen(path, has_comparator):
    return open_ordered(path) if has_comparator else stepwell.DB(path)


@pytest.mark.parametrize("has_comparator", [False, True])
def test_children_forked_beside_busy_threads_use_their_own_databases_and_harm_no_other(
    run_program, path, has_comparator
):
    forks = """
def child(number):
    for call in [lambda: db.put(b"child", b""), db.compact_range, lambda: next(history)]:
        try:
            call()
        except stepwell.ClosedError:
            continue
        sys.exit("a call on the parent's object worked")
    for call in [lambda: next(iterator, None), lambda: list(db.snapshot()), db.transaction, lambda: feed.next_timeout(0), db.stats]:
        try:
            call()
        except (stepwell.BusyError, stepwell.ClosedError):
            pass
    for inherited in (iterator, snapshot, feed, history, db):
        inherited.close()
    with stepwell.DB("db", read_only=True, **order) as reader:
        assert reader.get(b"first") == b"1"
    with stepwell.DB(f"child{number}", create_if_missing=True, **order) as own:
        own.put(b"a", b"1")
        own.update(b"b", lambda old: b"2")
        own.compact_range()
        assert list(own) == [(b"a", b"1"), (b"b", b"2")]

history = stepwell.read_history("db")
for number in range(8):
    process = multiprocessing.get_context("fork").Process(target=child, args=(number,))
    process.start()
    process.join()
    assert process.exitcode == 0
db.put(b"last", b"2")
"""
    run_program(f"HAS_COMPARATOR = {has_comparator}" + BUSY_DATABASE + forks)
    assert reopen(path, has_comparator).multi_get([b"first", b"child", b"last"]) == [b"1", None, b"2"]
    assert_sound(path)


@pytest.mark.parametrize("has_comparator", [False, True])
def test_a_program_exits_quietly_while_daemon_threads_and_background_work_are_busy(run_program, path, has_comparator):
    run_program(f"HAS_COMPARATOR = {has_comparator}" + BUSY_DATABASE + "db.put(b'last', b'2')")
    assert reopen(path, has_comparator).multi_get([b"first", b"last"]) == [b"1", b"2"]
    assert_sound(path)


def test_a_child_of_a_plain_fork_exits_without_touching_its_parents_database(run_program, path):
    fork = """
if os.fork() == 0:
    sys.exit()
assert os.wait()[1] == 0
db.put(b"last", b"2")
"""
    run_program("HAS_COMPARATOR = True" + BUSY_DATABASE + fork)
    assert open_ordered(path).get(b"last") == b"2"


def test_the_exit_closes_a_database_whose_comparator_refers_back_to_it(run_program, path):
    run_program("""
        import stepwell
        def compare(a, b):
            return (a > b) - (a < b)
        db = stepwell.DB("db", create_if_missing=True, comparator=compare, comparator_name=b"test", write_buffer_size=1)
        for number in range(500):
            db.put(b"%d" % (number * 7919 % 1000), b"v" * 1000)
    """)
    # Only a close trims the zeros that a log has reserved.
    assert all(not log.read_bytes().endswith(bytes(100)) for log in path.glob("*.log"))
    assert len(list(open_ordered(path))) == 500


def test_exit_functions_can_use_a_comparator_even_if_they_were_registered_before_the_import(run_program):
    printed = run_program("""
        import atexit
        def finish():
            db.put(b"b", b"2")
            db.compact_range()
            print(list(db))
        atexit.register(finish)
        import stepwell
        db = stepwell.DB("db", create_if_missing=True, comparator=lambda a, b: (a > b) - (a < b), comparator_name=b"test")
        db.put(b"a", b"1")
    """)
    assert printed == "[(b'a', b'1'), (b'b', b'2')]\n"


def test_a_daemon_thread_that_never_leaves_an_update_does_not_hang_the_exit(run_program, path):
    printed = run_program("""
        import os, threading, stepwell
        db = stepwell.DB("db", create_if_missing=True)
        db.put(b"first", b"1")

        class Closer:
            def __del__(self, db=db, write=os.write, error=stepwell.ClosedError):
                try:
                    db.close()
                except error:
                    write(1, b"refused")

        # The daemon thread keeps this module's globals alive, and not another's.
        stepwell.closer = Closer()
        is_inside = threading.Event()
        def stay(old):
            is_inside.set()
            threading.Event().wait()
        threading.Thread(target=db.update, args=(b"k", stay), daemon=True).start()
        is_inside.wait()
    """)
    assert (printed, list(stepwell.DB(path))) == ("refused", [(b"first", b"1")])


def test_a_destructor_can_use_the_database_while_the_interpreter_finalizes(run_program, tmp_path):
    run_program("""
        import stepwell

        class Owner:
            def __init__(self):
                self.db = stepwell.DB("db", create_if_missing=True)

            def __del__(self):
                self.db.update(b"a", lambda old: b"1")
                self.db.transact(lambda transaction: transaction.put(b"b", b"2"))
                self.db.bulk_load([(b"c", b"3")])
                self.db.checkpoint("copy")

        owner = Owner()
    """)
    assert list(stepwell.DB(tmp_path / "copy")) == [(b"a", b"1"), (b"b", b"2"), (b"c", b"3")]


def test_a_wrong_argument_raises_an_ordinary_exception_while_the_interpreter_finalizes(run_program):
    printed = run_program("""
        import os, stepwell

        class Owner:
            def __del__(self, db=stepwell.DB("db", create_if_missing=True), write=os.write, error=TypeError):
                try:
                    db.put("text", b"")
                except error:
                    write(1, b"refused")

        owner = Owner()
    """)
    assert printed == "refused"


@pytest.mark.parametrize("last_user", ["db", "db.iterator()", "db.snapshot()", "db.transaction()"])
def test_an_exception_survives_the_close_of_a_database_that_its_unwinding_drops(run_program, path, last_user):
    printed = run_program(f"""
        import stepwell

        def compare(a, b):
            return (a > b) - (a < b)

        def fill():
            db = stepwell.DB("db", create_if_missing=True, comparator=compare, comparator_name=b"test", keep_changes=1 << 20)
            for key in (b"b", b"a", b"c"):
                db.put(key, b"")
            return {last_user}

        try:
            [fill(), 1 / 0]
        except ZeroDivisionError:
            print("caught")
    """)
    assert (printed, len(list(open_ordered(path)))) == ("caught\n", 3)
