#!/usr/bin/env python3
"""Fails if a Markdown page links to a file or a heading that does not exist, or the manual's index lacks a page."""

import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
INDEX = ROOT / "docs/README.md"


def prose_of(page: Path) -> str:
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def anchors_of(page: Path) -> set[str]:
    """The anchors that GitHub makes of the headings."""
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links_of(page: Path) -> Iterator[tuple[Path, str]]:
    """Each file of the repository that the page links to, with the anchor or an empty string."""
    for link in re.findall(r"\]\(([^):\s]+)\)", re.sub(r"`[^`\n]*`", "", prose_of(page))):
        name, _, anchor = link.partition("#")
        yield (page.parent / name).resolve() if name else page, anchor


def faults(pages: list[Path]) -> Iterator[str]:
    for page in pages:
        for file, anchor in links_of(page):
            if not file.exists():
                yield f"{page}: there is no file {file}"
            elif anchor and anchor not in anchors_of(file):
                yield f"{page}: {file.name} has no heading #{anchor}"
    for page in sorted(set(INDEX.parent.glob("*.md")) - {INDEX, *(file for file, _ in links_of(INDEX))}):
        yield f"{INDEX}: it does not list {page.name}"


def main() -> int:
    names = subprocess.check_output(["git", "ls-files", "*.md"], cwd=ROOT, text=True).splitlines()
    found = list(faults([ROOT / name for name in names]))
    print(*found, f"{len(found)} faults in the links of {len(names)} pages", sep="\n")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main())
