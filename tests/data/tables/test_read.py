import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from bayes_cq import read_table

CLEAN = "barn,intake,temp_0.5\nSüd,5.25,20.5\nNord,1234.5,\nÉté,-3,19\n"
GERMAN = "barn;intake;temp_0.5\nSüd;5,25;20,5\nNord;1.234,5;\nÉté;-3;19\n"


def read(tmp_path, content, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, **options)


def assert_clean(table):
    assert list(table) == ["barn", "intake", "temp_0.5"]
    assert table.barn.tolist() == ["Süd", "Nord", "Été"]
    np.testing.assert_array_equal(table.iloc[:, 1:], [[5.25, 20.5], [1234.5, np.nan], [-3, 19]])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        GERMAN,
        "sep=;\n" + GERMAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(CLEAN.replace(",", separator) for separator in ("\t", "|", " , ", ";")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", ",\n", "\n,,\n")),
        *(f"{title}\n{CLEAN}" for title in ("Sow study", "Sows, 2024", "Sows,,\n", "# a, b, c")),
        *(CLEAN.replace(",\n", f",{word}\n") for word in ("NA", "NaN", "n/a", ".")),
        CLEAN.replace("1234.5", '"1,234.5"'),
    ],
)
def test_ordinary_forms_give_the_clean_table(tmp_path, content):
    assert_clean(read(tmp_path, content))


def test_a_code_page_is_read_and_announced(tmp_path):
    with pytest.warns(cq.DataWarning, match="read as cp1252"):
        assert_clean(read(tmp_path, GERMAN.encode("cp1252")))
    assert_clean(read(tmp_path, CLEAN.encode("mac_roman"), encoding="mac_roman"))


def test_workbooks_and_parquet(tmp_path):
    table = read(tmp_path, CLEAN).reset_index(drop=True)
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"notes": ["a", "b"]}).to_excel(book, sheet_name="Read me", index=False)
        table.to_excel(book, startrow=2, index=False)
    table.to_parquet(tmp_path / "t.parquet")
    assert_clean(read_table(tmp_path / "t.xlsx"))
    assert_clean(read_table(tmp_path / "t.parquet"))


def test_codes_stay_text_and_one_column_keeps_its_decimal_commas(tmp_path):
    assert read(tmp_path, "id,y\n007,1\n012,2\n").id.tolist() == ["007", "012"]
    assert read(tmp_path, "y\n1,5\n2,25\n").y.tolist() == [1.5, 2.25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "has no data"),
        ("a;b\n1.234;2\n3;4\n", r"'1.234' in column 'a', line 2.*the decimal option"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Line 3 .* has 3 cells under 2 names"),
        ('a,b\n1,2\n3,"4\n5,6\n', "quote opened on line 3"),
        ("a,b\nx,2\nTotal,2\n", "row of totals"),
        (CLEAN.encode() + b"\xe9,1,2\n", "stray byte on line 5"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "CSV|encod"),
    ],
)
def test_doubtful_files_are_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(cq.FileError, match=message):
        read(tmp_path, content)
