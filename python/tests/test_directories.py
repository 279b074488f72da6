"""Opening, copying, repairing and inspecting directories."""

import datetime
import errno
import inspect
import os
import pickle
from pathlib import Path

import pytest
from conftest import assert_sound, damage, files_of, numbered, wait_until

import stepwell


def make_damaged_table(path):
    with stepwell.DB(path, create_if_missing=True, compression=None) as db:
        db.bulk_load(numbered(2000, b"v" * 50))
    (table,) = path.glob("*.ldb")
    damage(table, table.stat().st_size // 2)
    return table


@pytest.mark.parametrize("spell", [str, os.fsencode, Path])
def test_a_path_is_a_string_bytes_or_path_like_in_any_encoding(tmp_path, spell):
    name = spell(tmp_path / os.fsdecode(b"\xff not UTF-8"))
    with stepwell.DB(name, create_if_missing=True) as db:
        assert db.name is name
    assert os.listdir(os.fsencode(tmp_path)) == [b"\xff not UTF-8"]
    stepwell.destroy_db(name)
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize("name", ["a\0b", "\ud800"])
def test_a_name_that_no_file_can_have_is_refused(name):
    with pytest.raises(ValueError, match="null byte|surrogates"):
        stepwell.DB(name, create_if_missing=True)


def test_each_refusal_has_a_class_of_its_own_and_survives_pickling(tmp_path, path, db):
    (tmp_path / "other").mkdir()
    (tmp_path / "other/notes.txt").touch()
    (tmp_path / "loop").symlink_to("loop")
    refusals = [
        (stepwell.LockedError, lambda: stepwell.DB(path)),
        (stepwell.NotFoundError, lambda: stepwell.DB(tmp_path / "missing")),
        (stepwell.NotADatabaseError, lambda: stepwell.DB(tmp_path / "other", read_only=True)),
        (stepwell.AlreadyExistsError, lambda: db.checkpoint(tmp_path / "other")),
        (stepwell.ComparatorError, lambda: stepwell.DB(path, read_only=True, comparator="indexeddb")),
        (stepwell.IOError, lambda: stepwell.DB(tmp_path / "loop")),
    ]
    for expected, call in refusals:
        with pytest.raises(stepwell.Error) as caught:
            call()
        copy = pickle.loads(pickle.dumps(caught.value))
        assert (type(copy), str(copy)) == (expected, str(caught.value))
        assert copy.path.startswith(str(tmp_path))
    assert copy.errno == errno.ELOOP


def test_a_read_only_database_changes_nothing_and_catches_up(path, db):
    db.put(b"a", b"1")
    before = files_of(path)
    with stepwell.DB(path, read_only=True) as reader:
        with pytest.raises(stepwell.ReadOnlyError):
            reader.put(b"k", b"v")
        assert files_of(path) == before
        db.put(b"b", b"2")
        assert b"b" not in reader
        reader.catch_up()
        assert list(reader) == list(db)


@pytest.mark.parametrize("codec", [None, "snappy", "zstd", "zlib", "deflate"])
def test_a_directory_keeps_its_codec_unless_it_has_none(path, codec):
    with stepwell.DB(path, create_if_missing=True, compression=codec) as db:
        db.bulk_load(numbered(500, b"v" * 100))
        assert db.compression() == codec
    assert (sum(file.stat().st_size for file in path.glob("*.ldb")) < 25_000) == (codec is not None)
    with stepwell.DB(path) as db:
        assert (db.compression(), list(db)) == (codec or "snappy", numbered(500, b"v" * 100))


@pytest.mark.parametrize("function", [stepwell.DB, stepwell.repair_db])
def test_the_keywords_that_help_shows_are_taken_and_another_is_refused(path, function):
    stepwell.DB(path, create_if_missing=True).close()
    _, *keywords = inspect.signature(function).parameters.values()
    function(path, **{keyword.name: keyword.default for keyword in keywords})
    with pytest.raises(TypeError, match=rf"{function.__name__}\(\) got an unexpected keyword argument 'cache_size'"):
        function(path, cache_size=1)


def test_a_checkpoint_is_a_database_of_its_own(tmp_path, db):
    db.put(b"a", b"1")
    db.checkpoint(tmp_path / "copy")
    db.put(b"b", b"2")
    assert list(stepwell.DB(tmp_path / "copy")) == [(b"a", b"1")]


def test_backups_are_listed_verified_restored_and_pruned(tmp_path, db):
    store = stepwell.BackupStore(tmp_path / "backups")
    db.bulk_load(numbered(100))
    first = store.create(db)
    db.put(b"later", b"")
    second = store.create(db)
    assert store.list() == [first, second]
    assert first.created <= datetime.datetime.now(datetime.timezone.utc)
    store.restore(first.id, tmp_path / "restored")
    assert list(stepwell.DB(tmp_path / "restored")) == numbered(100)
    assert store.prune(1) == [first.id]
    with pytest.raises(stepwell.NotFoundError):
        store.verify(first.id)
    store.verify(second.id)
    damage(next((tmp_path / "backups/tables").iterdir()), 10)
    with pytest.raises(stepwell.CorruptionError):
        store.verify(second.id)


def test_an_iterator_yields_every_pair_before_damage_and_then_raises_each_time(path):
    table = make_damaged_table(path)
    with stepwell.DB(path, read_only=True) as db:
        iterator, pairs = db.iterator(), []
        for _ in range(2):
            with pytest.raises(stepwell.CorruptionError) as caught:
                pairs.extend(iterator)
        assert (caught.value.path, caught.value.offset > 0) == (str(table), True)
        assert len(pairs) > 900
        assert pairs == numbered(len(pairs), b"v" * 50)
        with pytest.raises(stepwell.CorruptionError):
            db.get(b"%06d" % len(pairs))


def test_damage_is_found_read_around_and_repaired(path):
    table = make_damaged_table(path)
    assert {finding.path for finding in stepwell.verify_db(path) if finding.is_damage} == {str(table)}
    with pytest.raises(stepwell.CorruptionError):
        list(stepwell.read_history(path))
    with stepwell.read_history(path, salvage=True) as history:
        salvaged = [(record.key, record.value) for record in history]
        assert [finding.is_damage for finding in history.findings()] == [True]

    report = stepwell.repair_db(path)
    assert_sound(path)
    assert (report.damage[0].path, report.pairs, len(report.set_aside) > 0) == (str(table), len(salvaged), True)
    (lost,) = report.lost
    with stepwell.DB(path) as db:
        assert list(db) == salvaged
    assert all(lost.start <= key <= lost.stop for key, _ in set(numbered(2000, b"v" * 50)) - set(salvaged))


def test_there_being_nothing_to_repair_or_destroy_is_no_error(path):
    stepwell.destroy_db(path)
    assert (stepwell.repair_db(path).pairs, path.exists()) == (0, False)


def test_an_open_that_loses_writes_to_damage_says_so(path, caplog):
    with stepwell.DB(path, create_if_missing=True) as db:
        for key, value in numbered(2000):
            db.put(key, value, sync=key.endswith(b"00"))
    damage(next(path.glob("*.log")), 1000)
    with pytest.raises(stepwell.CorruptionError):
        stepwell.DB(path, paranoid_checks=True)
    with stepwell.DB(path) as db:
        (finding,) = db.recovery_report()
    assert (finding.is_damage, Path(finding.path).parent.name) == (True, "lost")
    assert [record.levelname for record in caplog.records if record.name == "stepwell"] == ["WARNING"]


def test_history_shows_old_values_beside_a_writer_and_changes_nothing(path):
    with stepwell.DB(path, create_if_missing=True, keep_old_versions=True) as db:
        for key, value in [(b"a", b"1"), (b"a", b"2"), (b"b", b"3"), (b"c", b"4")]:
            db.put(key, value)
        db.delete(b"b")
        db.compact_range()
        before = files_of(path)
        records = [(it.key, it.value, it.state, it.sequence) for it in stepwell.read_history(path, stop=b"c")]
        assert files_of(path) == before
    assert records == [
        (b"a", b"2", "live", 2),
        (b"a", b"1", "overwritten", 1),
        (b"b", None, "tombstone", 5),
        (b"b", b"3", "deleted", 3),
    ]


def test_a_history_that_is_closed_early_lets_go_of_its_files(path, db):
    db.bulk_load(numbered(20_000))
    descriptors = len(os.listdir("/dev/fd"))
    with stepwell.read_history(path) as history:
        assert next(history).key == b"000000"
        assert len(os.listdir("/dev/fd")) > descriptors
    wait_until(lambda: len(os.listdir("/dev/fd")) <= descriptors)
    with pytest.raises(stepwell.ClosedError):
        next(history)
