#!/usr/bin/env python3
"""Compares the public API with its listing in api/, and fails on any difference.

    .ci/api.py          checks
    .ci/api.py --add    first adds new lines to the listing; it never removes one

It reads what `cargo doc` and `cargo build` have left in the target directory.
"""

import html
import os
import re
import subprocess
import sys
from collections.abc import Iterator

from listing import ROOT, agrees

TARGET = ROOT / os.environ.get("CARGO_TARGET_DIR", "target")
# The compiler adds auto traits from time to time, and programs rely on these two.
AUTO_TRAIT = re.compile(r"impl(<.*>)? (Send|Sync) for ")
# A heading that starts a part of a page, or a signature with the anchor that says what it is.
LANDMARK = re.compile(
    r'<h2 id="(?P<part>[\w-]+)" class="[^"]*section-header'
    r'|<span id="(?P<field>(structfield|variant)\.[\w.]+)"[^>]*>.*?<code>(?P<type>.*?)</code>'
    r'|<section id="(?P<anchor>[^"]+)".*?class="code-header">(?P<signature>.*?)</h[34]>',
    re.DOTALL,
)


def plain(markup: str) -> str:
    """One line of text, however rustdoc has wrapped it."""
    text = html.unescape(re.sub(r"<[^>]*>", "", markup.replace("<div", " <div").replace("</div>", " ")))
    text = " ".join(text.replace("ⓘ", "").split())
    return text.replace("( ", "(").replace(", )", ")").rstrip(",")


def is_listed(part: str, anchor: str, signature: str) -> bool:
    """A type's own members are, and the traits that it implements."""
    if part == "implementations":
        return not anchor.startswith("impl-")
    if part == "synthetic-implementations":
        return AUTO_TRAIT.match(signature) is not None
    is_of_traits = part in ("trait-implementations", "foreign-impls", "implementors")
    return is_of_traits and anchor.startswith(("impl-", "associatedtype.")) and "StructuralPartialEq" not in signature


def item_lines(page: str) -> Iterator[str]:
    declaration = re.search(r'<pre class="rust item-decl">(.*?)</pre>', page, re.DOTALL)
    if declaration is None:
        return
    # Members follow one by one, and a constant's value may change.
    text = plain(declaration[1])
    yield re.split(r" \{|\(/\* private|;$|; //" + (r"| = " if "const " in text else ""), text)[0]
    part = ""
    for found in LANDMARK.finditer(page, declaration.end()):
        if found["part"]:
            part = found["part"]
        elif found["field"]:
            variant = found["field"].split(".")[1] + "." if found["field"].startswith("variant") else ""
            yield f"field {variant}{plain(found['type'])}"
        else:
            signature = plain(found["signature"])
            if part == "variants":
                yield f"variant {signature}"
            elif part.startswith(("required-", "provided-")):
                yield f"{part.split('-')[0]} {signature}"
            elif is_listed(part, found["anchor"], signature):
                yield signature


def rust_lines(crate: str) -> Iterator[str]:
    directory = TARGET / "doc" / crate
    for link, name in re.findall(r'<li><a href="([^"#]+)">([^<]+)</a>', (directory / "all.html").read_text()):
        for line in item_lines((directory / link).read_text()):
            yield f"{crate}::{name}: {line}"


def c_lines() -> Iterator[str]:
    for name in ("c.h", "stepwell.h", "stepwell_bridge.h"):
        source = (ROOT / "capi/include/leveldb" / name).read_text()
        source = re.sub(r'/\*.*?\*/|//[^\n]*|^#[^\n]*|extern "C" \{', "", source, flags=re.DOTALL | re.MULTILINE)
        for declaration in re.findall(r"\w(?:[^;{}]|\{[^}]*\})*;", source):
            yield f"{name}: {' '.join(declaration.replace('LEVELDB_EXPORT', '').split())}"


def command_lines(program: str, *words: str) -> Iterator[str]:
    command = [str(TARGET / "debug" / program), *words, "--help"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    name = " ".join([program, *words])
    yield name
    for flag in re.findall(r"^(?:  (?:-\w, )|      )(--[\w-]+)(?=[ \[=]|$)", text, re.MULTILINE):
        yield f"{name} {flag}"
    section = re.search(r"^Commands:\n(.*?)\n\n", text, re.DOTALL | re.MULTILINE)
    for word in re.findall(r"^  ([\w-]+)", section[1] if section else "", re.MULTILINE):
        if word != "help":
            yield from command_lines(program, *words, word)


def main() -> int:
    if sys.argv[1:] not in ([], ["--add"]):
        sys.exit(__doc__)
    programs = ("db_bench", "ldbdump", "sstdump", "stepwell", "stepwell-node")
    found = {
        "stepwell": set(rust_lines("stepwell")),
        "stepwell-btree": set(rust_lines("stepwell_btree")),
        "stepwell-query": set(rust_lines("stepwell_query")),
        "stepwell-raft": set(rust_lines("stepwell_raft")),
        "libleveldb": set(c_lines()),
        "commands": {line for program in programs for line in command_lines(program)},
    }
    verdicts = [agrees(name, lines, "--add" in sys.argv) for name, lines in found.items()]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
