"""Record what a release's reader makes of each file in the corpus.

With that release first on the path: python tests/released/record_reading.py
"""

import json
import tempfile
import warnings
import zipfile
from pathlib import Path

import bayes_cq as cq

FIXTURES = Path(__file__).parents[1] / "fixtures" / "released"
CORPUS = FIXTURES.parent / "corpus.zip"


def reading(path):
    """Each column's name and its cells as text, or None if the file is refused."""
    with warnings.catch_warnings(action="ignore"):
        try:
            table = cq.read_table(path)
        except cq.BayesCQError:
            return None
    return [[str(name), "|".join(map(_text, column))] for name, column in table.items()]


def _text(cell):
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return f"{cell:.10g}"
    return "nan" if str(cell) in ("None", "<NA>", "NaT") else str(cell)


if __name__ == "__main__":
    with zipfile.ZipFile(CORPUS) as corpus, tempfile.TemporaryDirectory() as folder:
        found = {name: reading(corpus.extract(name, folder)) for name in corpus.namelist()}
    # Most files hold the same table, so each result is written once.
    results = list({json.dumps(each): each for each in found.values() if each}.values())
    record = [{"files": [n for n in found if found[n] == each], "table": each} for each in results]
    (FIXTURES / cq.__version__ / "reading.json").write_text(json.dumps(record) + "\n")
