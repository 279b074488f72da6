#!/usr/bin/env python3
"""Compares the lines on standard input with a listing in api/, and fails on any difference.

.ci/listing.py NAME          checks api/NAME.txt
.ci/listing.py NAME --add    first adds new lines to the listing; it never removes one
"""

import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def agrees(name: str, lines: set[str], adds: bool) -> bool:
    path = ROOT / "api" / f"{name}.txt"
    listed = set(path.read_text().splitlines())
    if adds:
        listed |= lines
        path.write_text("".join(f"{line}\n" for line in sorted(listed)))
    for line in sorted(listed - lines):
        print(f"{path.name}: gone or changed, which breaks programs: {line}")
    for line in sorted(lines - listed):
        print(f"{path.name}: not listed yet, so run this step with --add: {line}")
    print(f"{path.name}: compared {len(lines)} lines")
    return lines == listed


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[2:] not in ([], ["--add"]):
        sys.exit(__doc__)
    sys.exit(0 if agrees(sys.argv[1], set(sys.stdin.read().splitlines()), "--add" in sys.argv) else 1)
