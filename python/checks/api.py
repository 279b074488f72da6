#!/usr/bin/env python3
"""Compares the installed package's API with its listing in api/python.txt, and fails on any difference.

    api.py          checks
    api.py --add    first adds new lines to the listing; it never removes one

Each keyword and each field has a line of its own, so that another can be added.
"""

import dataclasses
import inspect
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import stepwell

LISTING = Path(__file__).resolve().parents[2] / "api/python.txt"
PROTOCOLS = ("__bytes__", "__contains__", "__enter__", "__exit__", "__iter__", "__lt__", "__next__", "__reduce__")


def function_lines(name: str, function: Callable[..., object]) -> Iterator[str]:
    parameters = [it for it in inspect.signature(function).parameters.values() if it.name not in ("self", "$self")]
    yield f"{name}({', '.join(str(it) for it in parameters if it.kind != it.KEYWORD_ONLY)})"
    yield from (f"{name}: keyword {it}" for it in parameters if it.kind == it.KEYWORD_ONLY)


def class_lines(name: str, class_: type) -> Iterator[str]:
    yield f"{name}: class"
    for base in class_.__mro__[1:-1]:
        yield f"{name}: extends {base.__module__}.{base.__name__}"
    if dataclasses.is_dataclass(class_):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(class_))
        return
    if class_.__text_signature__:
        yield from function_lines(name, class_)
    for member_name, member in vars(class_).items():
        if member_name in PROTOCOLS:
            yield f"{name}.{member_name}"
        elif not member_name.startswith("_"):
            yield from lines_of(f"{name}.{member_name}", member)


def lines_of(name: str, member: object) -> Iterator[str]:
    if isinstance(member, type):
        yield from class_lines(name, member)
    elif callable(member):
        yield from function_lines(name, member)
    else:
        yield name


def main() -> int:
    if sys.argv[1:] not in ([], ["--add"]):
        sys.exit(__doc__)
    lines = {line for name in stepwell.__all__ for line in lines_of(f"stepwell.{name}", getattr(stepwell, name))}
    listed = set(LISTING.read_text().splitlines())
    if "--add" in sys.argv:
        listed |= lines
        LISTING.write_text("".join(f"{line}\n" for line in sorted(listed)))
    for line in sorted(listed - lines):
        print(f"{LISTING.name}: gone or changed, which breaks programs: {line}")
    for line in sorted(lines - listed):
        print(f"{LISTING.name}: not listed yet, so run .ci/steps/45-python --add: {line}")
    print(f"compared {len(lines)} lines of API")
    return 0 if lines == listed else 1


if __name__ == "__main__":
    sys.exit(main())
