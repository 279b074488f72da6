#!/usr/bin/env python3
"""Times Stepwell and plyvel on the same work with the same options, and prints a table in Markdown.

The two take turns at each workload, each with a database of its own, and the table has the medians. Keys have 16 bytes.
Values have 100, and compress to half. Times are those of the whole Python loop, in microseconds for one operation.
"""

import argparse
import gc
import random
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from types import ModuleType

import plyvel

import stepwell

BATCH_LEN = 1000
STEPS_AFTER_SEEK = 50


@dataclass(frozen=True)
class Data:
    """Made beforehand, so that no time goes to making it."""

    in_order: list[tuple[bytes, bytes]]
    shuffled: list[tuple[bytes, bytes]]
    present: list[bytes]
    hot: list[bytes]
    absent: list[bytes]

    @classmethod
    def make(cls, pairs: int) -> "Data":
        generator = random.Random(1)

        def pair(number: int) -> tuple[bytes, bytes]:
            return b"%016d" % number, generator.randbytes(50) * 2

        def numbers(below: int) -> list[int]:
            return [generator.randrange(below) for _ in range(pairs // 2)]

        # Each list has its own objects, made in its order, so that walking it misses no cache.
        return cls(
            in_order=[pair(number) for number in range(pairs)],
            shuffled=[pair(number) for number in generator.sample(range(pairs), pairs)],
            present=[b"%016d" % number for number in numbers(pairs)],
            hot=[b"%016d" % number for number in numbers(pairs // 100)],
            absent=[b"%016d." % number for number in numbers(pairs)],
        )


def put(db: stepwell.DB, pairs: list[tuple[bytes, bytes]]) -> int:
    for key, value in pairs:
        db.put(key, value)
    return len(pairs)


def put_in_batches(db: stepwell.DB, pairs: list[tuple[bytes, bytes]]) -> int:
    for start in range(0, len(pairs), BATCH_LEN):
        with db.write_batch() as batch:
            for key, value in pairs[start : start + BATCH_LEN]:
                batch.put(key, value)
    return len(pairs)


def get(db: stepwell.DB, keys: list[bytes], *, expected: int) -> int:
    found = 0
    for key in keys:
        if db.get(key) is not None:
            found += 1
    assert found == expected, f"found {found} keys of {expected}"
    return len(keys)


def scan(db: stepwell.DB, *, expected: int, reverse: bool = False, include_value: bool = True) -> int:
    count = 0
    for _ in db.iterator(reverse=reverse, include_value=include_value):
        count += 1
    assert count == expected, f"scanned {count} pairs of {expected}"
    return count


def seek(db: stepwell.DB, keys: list[bytes]) -> int:
    for key in keys:
        for _ in zip(range(STEPS_AFTER_SEEK), db.iterator(start=key), strict=False):
            pass
    return len(keys)


def workloads(
    open_new: Callable[[], stepwell.DB], data: Data, clock: Callable[[], float]
) -> Iterator[tuple[str, float]]:
    """Yields each one's name and time. It leaves no background work running then, to disturb the other engine."""

    def timed(work: Callable[[], int]) -> float:
        start = clock()
        operations = work()
        return (clock() - start) / operations * 1e6

    pairs = len(data.in_order)
    with open_new() as db:
        time_taken = timed(lambda: put(db, data.in_order))
    yield "put, in order", time_taken
    with open_new() as db:
        time_taken = timed(lambda: put_in_batches(db, data.shuffled))
    yield "put, random, in batches", time_taken
    with open_new() as db:
        time_taken = timed(lambda: put(db, data.shuffled))
        # Without bounds, plyvel compacts only the empty key.
        db.compact_range(start=b"\x00", stop=b"\xff")
        yield "put, random", time_taken
        yield "get, random", timed(lambda: get(db, data.present, expected=len(data.present)))
        yield "get, from 1% of the keys", timed(lambda: get(db, data.hot, expected=len(data.hot)))
        yield "get, absent", timed(lambda: get(db, data.absent, expected=0))
        yield "scan", timed(lambda: scan(db, expected=pairs))
        yield "scan, reverse", timed(lambda: scan(db, expected=pairs, reverse=True))
        yield "scan, keys only", timed(lambda: scan(db, expected=pairs, include_value=False))
        yield f"seek and {STEPS_AFTER_SEEK} steps", timed(lambda: seek(db, data.present[: pairs // STEPS_AFTER_SEEK]))


def open_in(root: str, engine: ModuleType, bloom_filter_bits: int) -> stepwell.DB:
    db: stepwell.DB = engine.DB(tempfile.mkdtemp(dir=root), create_if_missing=True, bloom_filter_bits=bloom_filter_bits)
    return db


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--pairs", type=int, default=1_000_000, help="at least 100; a million by default")
    parser.add_argument("--runs", type=int, default=5, help="5 by default")
    parser.add_argument("--bloom-filter-bits", type=int, default=0, help="0 by default, as in plyvel")
    parser.add_argument("--directory", help="where to put the databases; the temporary directory by default")
    parser.add_argument("--cpu", action="store_true", help="count the CPU time of all threads, for a busy machine")
    arguments = parser.parse_args()
    if arguments.pairs < 100 or arguments.runs < 1:
        parser.error("it takes at least 100 pairs and one run")
    clock = time.process_time if arguments.cpu else time.perf_counter

    data = Data.make(arguments.pairs)
    gc.freeze()
    times: dict[str, dict[ModuleType, list[float]]] = defaultdict(lambda: defaultdict(list))
    for run in range(arguments.runs):
        engines = (stepwell, plyvel) if run % 2 else (plyvel, stepwell)
        with tempfile.TemporaryDirectory(dir=arguments.directory) as root:
            openers = [partial(open_in, root, engine, arguments.bloom_filter_bits) for engine in engines]
            for turns in zip(*(workloads(opener, data, clock) for opener in openers), strict=True):
                for engine, (name, time_taken) in zip(engines, turns, strict=True):
                    times[name][engine].append(time_taken)

    print(f"Stepwell {stepwell.__version__}, and plyvel {plyvel.__version__} on LevelDB {plyvel.__leveldb_version__}\n")
    print("| workload | Stepwell | plyvel | ratio |\n|---|--:|--:|--:|")
    for name, by_engine in times.items():
        ours, theirs = (statistics.median(by_engine[engine]) for engine in (stepwell, plyvel))
        print(f"| {name} | {ours:.2f} | {theirs:.2f} | {theirs / ours:.1f}× |")


if __name__ == "__main__":
    main()
