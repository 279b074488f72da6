#!/usr/bin/env python3
"""Fails if files of one Rust crate import each other in a circle, and prints the circles.

    .ci/imports.py [DIRECTORY...]     checks the crates in those directories, or else all

A path counts for the file that it names. So a file that takes an item from its own mod.rs is in a
circle if that mod.rs re-exports something of the file. Comments, visibilities and unit tests do not count.
"""

import re
import subprocess
import sys
from collections.abc import Iterable, Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

Module = tuple[str, ...]


def module_of(file: Path, source: Path) -> Module:
    parts = file.relative_to(source).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("mod", "lib", "main") else parts


def paths_in_use_tree(tree: str) -> Iterator[Module]:
    """Unfolds `a::{b, c::{d, e}}` into its paths."""
    prefixes: list[Module] = [()]
    path: Module = ()
    for token in re.findall(r"\w+|[{},]", re.sub(r"\bas \w+", "", tree)) + [","]:
        if token == "{":
            prefixes.append(prefixes[-1] + path)
        elif token in (",", "}"):
            if path:
                yield prefixes[-1] + path
            if token == "}":
                prefixes.pop()
        else:
            path += (token,)
            continue
        path = ()


def paths_in(file: Path) -> Iterator[Module]:
    code = re.sub(r"//.*|pub\(in [^)]*\)", "", file.read_text())
    code = re.split(r"^#\[cfg\(.*\btest\b.*\)\]\nmod \w+ \{", code, flags=re.MULTILINE)[0]
    use = re.compile(r"^ *(?:pub\S* )?use ([^;]+);", re.MULTILINE)
    for tree in use.findall(code):
        yield from paths_in_use_tree(tree)
    for path in re.findall(r"(?<![\w:])\w+(?:::\w+)+", use.sub("", code)):
        yield tuple(path.split("::"))


def resolve(path: Module, within: Module, files: dict[Module, Path]) -> Path:
    """The innermost file on the path. A name that is no module of ours gives the file itself."""
    module = within
    for name in path:
        if name == "crate":
            module = ()
        elif name == "super":
            module = module[:-1]
        elif module + (name,) in files:
            module += (name,)
        elif name != "self":
            break
    return files[module]


def crates_in(directories: list[str]) -> Iterable[dict[Module, Path]]:
    """The files of each crate. A file belongs to the nearest lib.rs or main.rs above it."""
    command = ["git", "ls-files", "--cached", "--others", "--exclude-standard", "--", *directories]
    listed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout.splitlines()
    files = [ROOT / name for name in listed if name.endswith(".rs") and (ROOT / name).exists()]
    crates: dict[Path, dict[Module, Path]] = {file.parent: {} for file in files if file.stem in ("lib", "main")}
    for file in files:
        source = next((parent for parent in file.parents if parent in crates), None)
        if source is not None and "tests" not in module_of(file, source):
            module = module_of(file, source)
            crates[source][module] = file
            for path, name in re.findall(r'^#\[path = "(.*)"\]\nmod (\w+);', file.read_text(), re.MULTILINE):
                included = (file.parent / path).resolve()
                parts = included.parent.rglob("*.rs") if included.stem == "mod" else []
                crates[source][(*module, name)] = included
                crates[source] |= {(*module, name, *module_of(part, included.parent)): part for part in parts}
    return crates.values()


def count_circles(files: dict[Module, Path]) -> int:
    imports = {
        file: {resolve(path, module, files) for path in paths_in(file)} - {file} for module, file in files.items()
    }
    circles = 0
    while True:
        try:
            TopologicalSorter(imports).prepare()
        except CycleError as error:
            circle: list[Path] = error.args[1][::-1]
            print(" imports ".join(str(file.relative_to(ROOT)) for file in circle))
            imports[circle[-2]].remove(circle[-1])
            circles += 1
        else:
            return circles


def main() -> int:
    crates = list(crates_in(sys.argv[1:]))
    circles = sum(count_circles(files) for files in crates)
    print(f"{circles} circles among the {sum(map(len, crates))} files of {len(crates)} crates")
    return 1 if circles or not crates else 0


if __name__ == "__main__":
    sys.exit(main())
