#!/usr/bin/env python3
"""Fails if files of src/, or of btree/src/, import each other in a circle, and prints the circles.

A path counts for the file that it names. So a file that takes an item from its own mod.rs is in a
circle if that mod.rs re-exports something of the file. Comments, visibilities and tests do not count.
"""

import re
import sys
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

Module = tuple[str, ...]


def module_of(file: Path, source: Path) -> Module:
    parts = file.relative_to(source).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("mod", "lib") else parts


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


def count_circles(source: Path) -> int:
    modules = {module_of(file, source): file for file in source.rglob("*.rs")}
    files = {module: file for module, file in modules.items() if "tests" not in module}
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
            print(f"{circles} circles among {len(files)} files")
            return circles


if __name__ == "__main__":
    sys.exit(1 if count_circles(ROOT / "src") + count_circles(ROOT / "btree" / "src") else 0)
