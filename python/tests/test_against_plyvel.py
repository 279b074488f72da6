"""The same calls on Stepwell and on plyvel's own wheel."""

import array
import bisect
import inspect
import re

import plyvel
import pytest
from conftest import numbered

import stepwell

ENGINES = (stepwell, plyvel)


@pytest.fixture
def dbs(tmp_path):
    with (
        stepwell.DB(str(tmp_path / "ours"), create_if_missing=True) as ours,
        plyvel.DB(str(tmp_path / "theirs"), create_if_missing=True) as theirs,
    ):
        yield ours, theirs


def outcome(function, *arguments, **keywords):
    """What the call returns, or the nearest class of its exception that a plyvel program can catch."""
    try:
        answer = function(*arguments, **keywords)
    except Exception as error:  # noqa: BLE001
        known = "IOError CorruptionError IteratorInvalidError StopIteration TypeError OverflowError RuntimeError"
        names = {base.__name__ for base in type(error).__mro__}
        return next(name for name in [*known.split(), "ValueError", "Error", "Exception"] if name in names)
    return answer if isinstance(answer, bytes | int | tuple | list | None) else type(answer).__name__


def random_key(generator):
    return bytes(generator.choices(b"\x00ab\xff", k=generator.randrange(4)))


def random_range(generator):
    keywords = {name: generator.random() < 0.5 for name in ("reverse", "include_start", "include_stop")}
    if generator.random() < 0.3:
        return keywords | {"prefix": random_key(generator)[:2]}
    return keywords | {name: random_key(generator) for name in ("start", "stop") if generator.random() < 0.6}


def is_in_range(key, *, prefix=None, start=None, stop=None, include_start, include_stop, reverse):
    if prefix is not None:
        return key.startswith(prefix)
    is_after_start = start is None or key > start or (include_start and key == start)
    return is_after_start and (stop is None or key < stop or (include_stop and key == stop))


class ListIterator:
    """The model: a place between the items of a list."""

    def __init__(self, pairs, reverse):
        self.pairs, self.reverse = pairs, reverse
        self.place = len(pairs) if reverse else 0

    def step(self, backward):
        index = self.place - 1 if backward else self.place
        if not 0 <= index < len(self.pairs):
            raise StopIteration
        self.place += -1 if backward else 1
        return self.pairs[index]

    def __next__(self):
        return self.step(self.reverse)

    def prev(self):
        return self.step(not self.reverse)

    def seek(self, target):
        self.place = bisect.bisect_left(self.pairs, (target,))

    def seek_to_start(self):
        self.place = 0

    def seek_to_stop(self):
        self.place = len(self.pairs)


def random_moves(generator, moves):
    for _ in range(12):
        name = generator.choice(moves)
        for _ in range(generator.choice([1, 1, 2, 9])):
            yield name, (random_key(generator),) if name == "seek" else ()


def fill_at_random(generator, dbs):
    pairs = {random_key(generator): generator.randbytes(generator.choice([0, 5, 20_000])) for _ in range(60)}
    for db in dbs:
        for key in list(db.iterator(include_value=False)):
            db.delete(key)
        for key, value in pairs.items():
            db.put(key, value)
    return sorted(pairs.items())


def test_iterators_agree_with_a_list_always_and_with_plyvel_away_from_its_faults_at_the_bounds(dbs, generator):
    compared = 0
    for _ in range(10):
        stored = fill_at_random(generator, dbs)
        for _ in range(150):
            outer, keywords = generator.choice([b"", b"", b"a", b"\xff"]), random_range(generator)
            pairs = [(key[len(outer) :], value) for key, value in stored if key.startswith(outer)]
            pairs = [pair for pair in pairs if is_in_range(pair[0], **keywords)]
            sources = [db.prefixed_db(outer) if outer else db for db in dbs]
            if generator.random() < 0.3:
                sources = [source.snapshot() for source in sources]
            ours, theirs = (source.iterator(**keywords) for source in sources)
            model = ListIterator(pairs, keywords["reverse"])
            # plyvel can miss the only key of a range when it comes from the end.
            trusts_plyvel = len(pairs) != 1
            for name, arguments in random_moves(
                generator, ["__next__"] * 3 + ["prev", "prev", "seek", "seek_to_start", "seek_to_stop"]
            ):
                expected = outcome(getattr(model, name), *arguments)
                assert outcome(getattr(ours, name), *arguments) == expected, (outer, keywords, name, arguments)
                # After a seek to either end of a range, plyvel can yield keys beyond it.
                if name == "seek" and (outer or len(keywords) > 3) and model.place in (0, len(pairs)):
                    trusts_plyvel = False
                if trusts_plyvel:
                    assert outcome(getattr(theirs, name), *arguments) == expected, (outer, keywords, name, arguments)
                    compared += 1
    assert compared > 10_000


def test_raw_iterators_agree_with_plyvel(dbs, generator):
    for _ in range(10):
        fill_at_random(generator, dbs)
        for _ in range(20):
            iterators = [db.raw_iterator() for db in dbs]
            if generator.random() < 0.3:
                iterators = [db.prefixed_db(b"a").snapshot().raw_iterator() for db in dbs]
            for name, arguments in random_moves(generator, ["next", "prev", "seek", "seek_to_first", "seek_to_last"]):
                for call in [(name, *arguments), ("valid",), ("key",), ("value",), ("item",)]:
                    ours, theirs = (outcome(getattr(iterator, call[0]), *call[1:]) for iterator in iterators)
                    assert ours == theirs, call


CALLS = [
    "db.get(x)",
    "db.get(b'absent', x) is x",
    "db.get(b'k', fill_cache=x)",
    "db.get(b'k', verify_checksums=x)",
    "db.put(x, b'v')",
    "db.put(b'k', x) or db.get(b'k')",
    "db.put(b'k', b'v', sync=x)",
    "db.delete(x)",
    "db.write_batch(transaction=x)",
    "db.write_batch().put(x, b'v')",
    "db.write_batch().put(b'k', x)",
    "db.write_batch().append(x)",
    "list(db.iterator(start=x))",
    "list(db.iterator(stop=x))",
    "list(db.iterator(prefix=x))",
    "list(db.iterator(reverse=x))",
    "list(db.iterator(include_key=x))",
    "list(db.iterator(include_value=x))",
    "list(db.iterator(start=b'k', include_start=x))",
    "list(db.iterator(stop=b'k', include_stop=x))",
    "db.iterator().seek(x)",
    "db.raw_iterator().seek(x)",
    "db.prefixed_db(x).prefix",
    "db.snapshot().get(x)",
    "db.get_property(x)",
    "db.compact_range(start=x)",
    "db.approximate_size(x, b'z') >= 0",
    "len(db.approximate_sizes(x))",
]
ARGUMENTS = [
    b"",
    b"k",
    bytearray(b"k"),
    memoryview(b"k"),
    array.array("i", [1]),
    None,
    True,
    False,
    0,
    1,
    1.5,
    [b"a", b"b"],
]


@pytest.mark.parametrize("call", CALLS)
def test_arguments_of_each_type_are_taken_or_refused_as_by_plyvel(dbs, call):
    for argument in [*ARGUMENTS, "ab", (b"a", b"b"), object()]:
        for db in dbs:
            db.put(b"k", b"v")
            db.put(b"l", b"w")
        ours, theirs = (outcome(eval, call, {"db": db, "x": argument}) for db in dbs)
        if call == "len(db.approximate_sizes(x))" and {ours, theirs} <= {"TypeError", "ValueError"}:
            continue  # Which of two faults is named first.
        assert ours == theirs, argument


@pytest.mark.parametrize("keyword", list(inspect.signature(stepwell.DB).parameters)[2:14])
def test_options_of_each_type_and_size_are_taken_or_refused_as_by_plyvel(tmp_path, keyword):
    def use(engine, number, value):
        with engine.DB(str(tmp_path / f"{engine.__name__}{number}"), create_if_missing=True, **{keyword: value}) as db:
            db.put(b"k", b"v")
            return db.get(b"k")

    values = [None, True, 0, 1, -1, 1e6, 2**31 - 1, 2**31, 2**64 - 1, 2**64, -(2**64), "snappy", b"snappy", "other", []]
    for number, value in enumerate(values):
        ours, theirs = (outcome(use, engine, number, value) for engine in ENGINES)
        assert ours == theirs, value


def test_every_name_keyword_and_default_of_plyvel_is_there(dbs):
    def objects(engine, db):
        return [engine, db, db.iterator(), db.raw_iterator(), db.snapshot(), db.write_batch(), db.prefixed_db(b"a")]

    def parameters(text):
        return re.findall(r"(\*?\w+)(?:=([\w']+))?[,)]", text[text.index("(") :].replace("=u'", "='"))

    signatures = 0
    for ours, theirs in zip(objects(stepwell, dbs[0]), objects(plyvel, dbs[1]), strict=True):
        for name in [name for name in dir(theirs) if not name.startswith("_")]:
            our_member, their_member = getattr(ours, name), getattr(theirs, name)
            heading = (their_member.__doc__ or "").partition("\n")[0]
            if callable(their_member) and f"{name}(" in heading:
                expected = [parameter for parameter in parameters(heading) if parameter[0] != "self"]
                assert parameters(str(inspect.signature(our_member)))[: len(expected)] == expected, name
                signatures += 1
    assert signatures > 40


def test_batches_have_the_sizes_and_effects_of_plyvels(dbs):
    def use(db):
        batch, other = db.prefixed_db(b"p").write_batch(), db.write_batch()
        sizes = [batch.approximate_size()]
        batch.put(b"a", b"1" * 200)
        other.delete(b"gone")
        other.put(b"b", b"2")
        batch.append(other)
        batch.append(batch)
        batch.write()
        return [*sizes, batch.approximate_size()], list(db)

    assert use(dbs[0]) == use(dbs[1])


def test_refused_opens_have_the_class_and_the_words_of_plyvels(tmp_path):
    def refusal(engine, name, **keywords):
        with pytest.raises(engine.Error) as caught:
            engine.DB(str(tmp_path / engine.__name__ / name), **keywords)
        words = r"IO error: lock|IO error|Invalid argument|Corruption|does not exist \(.*\)|exists \(.*\)"
        return isinstance(caught.value, engine.IOError), re.findall(words, str(caught.value))

    def refusals(engine):
        root = tmp_path / engine.__name__
        root.mkdir()
        (root / "file").touch()
        with engine.DB(str(root / "db"), create_if_missing=True):
            locked = refusal(engine, "db")
        other_order = refusal(engine, "db", comparator=lambda a, b: 0, comparator_name=b"other")
        exists = refusal(engine, "db", error_if_exists=True)
        (root / "db/CURRENT").write_text("nonsense")
        others = [refusal(engine, name) for name in ("db", "missing", "file")]
        is_io_error, _ = refusal(engine, "missing parent/db")
        return locked, other_order, exists, others, is_io_error

    assert refusals(stepwell) == refusals(plyvel)


@pytest.mark.parametrize(("writer", "reader"), [ENGINES, ENGINES[::-1]])
def test_each_reads_what_the_other_wrote(path, writer, reader):
    pairs = numbered(3000, b"value" * 20)
    keywords = {"write_buffer_size": 1, "bloom_filter_bits": 10}
    with writer.DB(str(path), create_if_missing=True, **keywords) as db:
        for key, value in pairs:
            db.put(key, value)
    with reader.DB(str(path), **keywords) as db:
        assert list(db) == pairs
        assert db.get(pairs[7][0]) == pairs[7][1]


def test_a_prefixed_database_works_under_a_comparator_as_in_plyvel(tmp_path):
    def caseless(a, b):
        return (a.lower() > b.lower()) - (a.lower() < b.lower())

    def use(engine):
        name = str(tmp_path / engine.__name__)
        with engine.DB(name, create_if_missing=True, comparator=caseless, comparator_name=b"caseless") as db:
            for key in (b"a1", b"B1", b"b2", b"c1"):
                db.put(key, key)
            return list(db.prefixed_db(b"b")), db.prefixed_db(b"b").get(b"1")

    assert use(stepwell) == use(plyvel) == ([(b"1", b"B1"), (b"2", b"b2")], b"B1")
