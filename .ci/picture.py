#!/usr/bin/env python3
"""Runs the commands that the README's picture shows, and fails if they now print something else.

    .ci/picture.py            checks
    .ci/picture.py --write    draws the picture again

It runs the programs that `cargo build --workspace` has left in the target directory.
"""

import html
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PROGRAMS = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "debug"
PICTURE = ROOT / "docs/tools.svg"

PREPARATION = r"printf 'order:1\ttea\norder:2\tcoffee\norder:3\tcocoa\n' | stepwell load shop.db - --format text"
COMMANDS = [
    "stepwell put shop.db order:1 'green tea'",
    "stepwell delete shop.db order:2",
    "ldbdump shop.db --history",
    "stepwell undelete shop.db --key order:2",
    "ldbdump shop.db --verify",
]
WIDTH, MARGIN, LINE_HEIGHT = 800, 16, 20
FONT = 'font-family="monospace" font-size="14" fill="#b1bac4"'


def run(command: str, directory: str) -> list[str]:
    """What a terminal would show: both streams, in their order."""
    environment = os.environ | {"PATH": f"{PROGRAMS}{os.pathsep}{os.environ['PATH']}"}
    output = subprocess.check_output(command, shell=True, cwd=directory, env=environment, stderr=subprocess.STDOUT)
    return [line.rstrip() for line in output.decode().expandtabs().splitlines()]


def lines_as_markup() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as directory:
        run(PREPARATION, directory)
        for command in COMMANDS:
            yield f'<tspan fill="#7ee787">$</tspan> <tspan fill="#ffffff">{html.escape(command)}</tspan>'
            yield from map(html.escape, run(command, directory))


def picture() -> str:
    lines = list(lines_as_markup())
    height = 2 * MARGIN + len(lines) * LINE_HEIGHT
    size = f'width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}"'
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} role="img" {FONT}>',
        "<title>A terminal in which a deleted order is found and restored</title>",
        f'<rect width="{WIDTH}" height="{height}" rx="6" fill="#161b22"/>',
    ]
    for number, line in enumerate(lines, start=1):
        baseline = MARGIN + number * LINE_HEIGHT - 5
        parts.append(f'<text x="{MARGIN}" y="{baseline}" xml:space="preserve">{line}</text>')
    return "\n".join([*parts, "</svg>\n"])


def main() -> int:
    if sys.argv[1:] == ["--write"]:
        PICTURE.write_text(picture())
    elif sys.argv[1:]:
        sys.exit(__doc__)
    elif PICTURE.read_text() != picture():
        sys.exit(f"the commands no longer print what {PICTURE.name} shows, so run .ci/picture.py --write")
    return 0


if __name__ == "__main__":
    sys.exit(main())
