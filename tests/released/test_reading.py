"""A file that a release read rightly is read the same."""

import json
import zipfile

import pytest

from tests.released.record_reading import CORPUS, FIXTURES, reading

CORRECTED = {
    # NumPy's mark was kept in the first name.
    ("0.1.0", "numpy_comma.txt"),
    ("0.1.0", "numpy_tab.txt"),
    # The closing fence was a row.
    ("0.1.0", "markdown-fence.csv"),
    # One label made a category of a number.
    ("0.2.0", "readstat_some_labels.sav"),
}
# Above whole numbers 0.2.0 dropped the mark and the others keep it. A formula may use either name.
DISPUTED = {("0.2.0", "numpy_comma_whole.txt"), ("0.2.0", "numpy_tab_whole.txt")}


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    folder = tmp_path_factory.mktemp("corpus")
    with zipfile.ZipFile(CORPUS) as corpus:
        return {name: reading(corpus.extract(name, folder)) for name in corpus.namelist()}


@pytest.mark.parametrize("release", sorted(folder.name for folder in FIXTURES.iterdir()))
def test_only_the_listed_files_are_read_differently(today, release):
    record = json.loads((FIXTURES / release / "reading.json").read_text())
    changed = {name for each in record for name in each["files"] if today[name] != each["table"]}
    assert changed == {name for version, name in CORRECTED | DISPUTED if version == release}
