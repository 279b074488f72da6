import os
import random
import signal
import subprocess
import sys
import textwrap
import time
from subprocess import PIPE

import pytest

import stepwell

# Only so that a hang fails the test. Nothing is expected to take nearly this long.
PATIENCE = 60


@pytest.fixture
def path(tmp_path):
    return tmp_path / "db"


@pytest.fixture
def db(path):
    with stepwell.DB(path, create_if_missing=True) as db:
        yield db


@pytest.fixture
def generator():
    seed = int(os.environ.get("STEPWELL_SEED", random.randrange(2**32)))
    print(f"STEPWELL_SEED={seed} replays this test")
    return random.Random(seed)


@pytest.fixture
def run_program(tmp_path):
    """Runs Python source in a process of its own, which must end well and quietly. Returns what it printed."""

    def run(source):
        command = [
            sys.executable,
            "-X",
            "faulthandler",
            "-W",
            "ignore::DeprecationWarning",
            "-c",
            textwrap.dedent(source),
        ]
        with subprocess.Popen(
            command, cwd=tmp_path, stdout=PIPE, stderr=PIPE, text=True, start_new_session=True
        ) as program:
            try:
                printed, complaints = program.communicate(timeout=PATIENCE)
            except BaseException:
                os.killpg(program.pid, signal.SIGKILL)  # With any child that hangs.
                raise
        assert (program.returncode, complaints) == (0, "")
        return printed

    return run


def bytewise(a, b):
    return (a > b) - (a < b)


def open_ordered(path, comparator=bytewise, **keywords):
    return stepwell.DB(path, create_if_missing=True, comparator=comparator, comparator_name=b"test", **keywords)


def numbered(count, value=b"value"):
    return [(b"%06d" % number, value) for number in range(count)]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.001)


def assert_sound(path):
    findings = stepwell.verify_db(path, comparator=bytewise, comparator_name=b"test")
    assert [finding for finding in findings if finding.is_damage or "order was not checked" in finding.message] == []


def files_of(path):
    return {file.name: file.read_bytes() for file in path.iterdir()}


def damage(file, offset):
    content = bytearray(file.read_bytes())
    content[offset] ^= 0xFF
    file.write_bytes(content)
