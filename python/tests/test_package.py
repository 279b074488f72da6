"""The package as a newcomer meets it."""

import importlib.metadata
import inspect
import re
from pathlib import Path

import pytest

import stepwell

ROOT = Path(__file__).resolve().parents[2]
MANUAL = (ROOT / "docs/python.md").read_text()


def examples_in(page):
    return re.findall(r"^```python\n(.*?)^```$", page, re.DOTALL | re.MULTILINE)


def test_the_examples_of_the_manual_run_one_after_another(run_program):
    assert len(examples_in(MANUAL)) > 5
    run_program("\n".join(examples_in(MANUAL)))


def test_the_readme_is_the_packages_description_and_its_example_runs(run_program):
    readme = (ROOT / "python/README.md").read_text()
    assert importlib.metadata.metadata("stepwell")["Description"].strip() == readme.strip()
    (example,) = examples_in(readme)
    assert run_program(example) == "b'order:1' b'tea'\nb'order:2' b'coffee'\n"


@pytest.mark.parametrize("name", [name for name in stepwell.__all__ if not name.startswith("_")])
def test_every_public_name_has_help_and_is_in_the_manual(name):
    item = getattr(stepwell, name)
    members = [item, *(member for key, member in getattr(item, "__dict__", {}).items() if not key.startswith("_"))]
    for member in members:
        if callable(member) or inspect.isgetsetdescriptor(member):
            assert member.__doc__, member
    assert re.search(rf"\b{name}\b", MANUAL)


def test_the_package_has_the_engines_version():
    (version,) = re.findall(r'^version = "(.*)"', (ROOT / "Cargo.toml").read_text(), re.MULTILINE)
    assert stepwell.__version__ == importlib.metadata.version("stepwell") == version
