"""Databases that other programs wrote. Only this file needs the corpus."""

import csv
import hashlib
import os
import shutil
from pathlib import Path

import pytest

import stepwell

if os.environ.get("STEPWELL_WITHOUT_CORPUS"):
    pytest.skip("needs the corpus", allow_module_level=True)

CORPUS = Path(os.environ.get("STEPWELL_CORPUS", Path(__file__).resolve().parents[3] / "shared/corpus"))


def corpus_databases():
    with open(CORPUS / "index.tsv", newline="") as index:
        return [row for row in csv.DictReader(index, delimiter="\t") if row["kind"] == "db"]


@pytest.mark.parametrize("row", corpus_databases(), ids=lambda row: row["path"])
def test_databases_of_other_programs_are_read_whole(path, row):
    shutil.copytree(CORPUS / row["path"], path)
    live = {record.key: record.value for record in stepwell.read_history(path) if record.state == "live"}
    with stepwell.DB(path, read_only=True, comparator="indexeddb" if row["comparator"] == "idb_cmp1" else None) as db:
        pairs = sorted(db)
        assert db.multi_get(live) == list(live.values())
    text = "".join(f"{key.hex()}\t{value.hex()}\n" for key, value in pairs)
    assert (len(live), hashlib.sha256(text.encode()).hexdigest()) == (int(row["live_pairs"]), row["digest"])
