from contextlib import suppress
from math import nan

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from daq.errors import InputError
from daq.files.problems import Problems
from daq.files.table import open_table, read_table
from daq.files.times import read_times

CLEAN = "V,I,note\n0.5,1050.25,a\n1.25,951,b\n-2.5,,c\n"
TOA5 = '"TOA5","roof","CR1000","1","Std","CPU:a.CR1","2","Min"\n"TIMESTAMP","RECORD","G"\n"TS","RN","mV"\n"","","Avg"\n'


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(text.encode(encoding))
        return path

    return write


def stream(path, name, block_characters=1 << 20):
    table = open_table(path)
    column, values, lines, skipped = table.find(name), [], [], Problems()
    for chunk in table.chunks([table.columns[0], column], block_characters):
        values += chunk.numbers(column)[0].tolist()
        lines += chunk.lines.tolist()
        skipped.update(chunk.skipped)
    return values, lines, [str(problem) for problem in skipped]


FORMS = {
    "clean": CLEAN,
    "old Mac": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'V,I\n"0,5","1050,25"\n"1,25",951\n"-2,5",\n',
    "thousands": "V;I\n0,5;1.050,25\n1,25;951\n-2,5;\n",
    "spaces": "# V  I\n 0.5   1050.25\n 1.25  951\n-2.5   NaN\n",
    "space after comma": CLEAN.replace(",", ", "),
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "Sweep report,,\n,,\n# by hand\n" + CLEAN,
    "notes with numbers": "Area,1.6\nCells,60\nOperator,Kim\nRun,4\n\nV,I\n0.5,1050.25\n1.25,951\n-2.5,\n",
    "padded notes": "Module,M1,\nArea,1.6,\n" + CLEAN,
    "group names": "Values,Values,Other\n" + CLEAN,
    "code fence": f"```csv\n{CLEAN}```\n",
    "blank rows": CLEAN.replace("a\n", "a\n\n  \n,,\n") + ",,\n",
    "repeated header": CLEAN.replace("a\n", "a\n\ufeffV,I,note\n"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "ragged": "V,I,note\n0.5,1050.25\n1.25,951,b,,\n-2.5\n",
    "line break in a cell": CLEAN.replace(",a", ',"a\nz"'),
    "typography": CLEAN.replace("-", "−").replace("951", "９５１"),
    "accountant": CLEAN.replace("-2.5", "(2.5)"),
    "missing word": CLEAN.replace(",,", ",#N/A,"),
    "missing code": CLEAN.replace(",,", ",-9999,"),
    "overload": CLEAN.replace(",,", ",9.9E37,"),
    "units row": "V,I,note\nmV,A,\n500,1050.25,a\n1250,951,b\n-2500,,c\n",
    "units in the header": "V (mV),I [A]\n500,1050.25\n1250,951\n-2500,\n",
    "units after a slash": "V/mV,I/A\n500,1050.25\n1250,951\n-2500,\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file(save, form):
    table = read_table(save(FORMS[form]), 1000)
    assert_allclose(table.numbers(table.find("voltage", "v"), "V"), [0.5, 1.25, -2.5])
    assert_allclose(table.numbers(table.find("i"), "A"), [1050.25, 951, nan])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(save, encoding):
    table = read_table(save("Zeit;Luft (°F);Ort\r\n1;212,0;Köln\r\n", encoding), 1000)
    assert_allclose(table.numbers(table.find("luft"), "°C"), [100])
    assert table.text(table.find("ort")) == ["Köln"]


def test_a_table_without_names_has_numbered_columns(save):
    table = read_table(save("300 0.1\n310 0.2\n"), 1000)
    assert_array_equal(table.numbers(table.find("2")), [0.1, 0.2])


def test_an_index_without_a_name(save):
    table = read_table(save(",ghi\n1970-01-01 00:01:00+00:00,5\n"), 1000)
    assert (read_times(table).tolist(), table.numbers(table.find("ghi")).tolist()) == ([60_000], [5])


def test_an_array_index_is_no_unit(save):
    assert open_table(save("T(1),T(2)\n1,2\n")).find("T(2)").unit is None


def test_each_column_keeps_its_own_decimal_mark(save):
    table = read_table(save("a;b;c\n1,5;0.125;1.013\n2,5;1.250;1.013,5\n"), 1000)
    assert [table.numbers(column).tolist() for column in table.columns] == [[1.5, 2.5], [0.125, 1.25], [1013, 1013.5]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("words\n", "not a table"),
        ("V,I\n", "no rows"),
        ("V,I\n1,about 2\n2,3\n3,4\n", "line 2: 'about 2' in column I is not a number"),
        ("V,I\n1,2\n2,1\0\0\0005\n3,4\n", "line 3: .* is not a number"),
        ("V,I\n1,2\n1,5,2\n3,4\n", "line 3: more cells"),
        ("V;I\n1;1,013\n", "line 2: 1,013 may have a decimal mark or a thousands separator"),
        ("V,I (furlongs)\n1,2\n", "cannot convert 'furlongs'"),
        ("V,I,I\n1,2,3\n", "could both be"),
        ("V,I\n1,2\nI,V\n2,1\n", "line 3: a new header with other columns"),
        ("V,I\nV,A\n1,2\nV,I\nV,mA\n1,2000\n", "line 5: a new header with other units"),
        ("V,I\n" + "1,2\n" * 100_000, "larger than"),
        ("x" * 400_000, "a line of more than"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_refusals(save, text, cause):
    def read():
        table = read_table(save(text), 100_000)
        table.numbers(table.find("I"), "A")

    with pytest.raises(InputError, match=cause):
        read()


def test_lines_cut_by_a_power_failure_cost_only_themselves(save):
    rows = ['"2024-01-01 00:01:00",1,1.5', '"2024-01-01 00:0', '"2024-01-01 00:03:00",3,3.5', '"2024-01-01 00:04:00",4']
    path = save(TOA5 + "\n".join(rows) + "\n" + TOA5 + '"2024-01-01 00:05:00",5,"NAN"\n"2024-01-01 00:06:00",6,6.5\n')
    values, lines, skipped = stream(path, "G")
    assert_array_equal(values, [1.5, 3.5, nan, 6.5])
    assert (lines, skipped) == ([5, 7, 13, 14], ["row cut short (2 rows, first on line 6)"])


@given(
    rows=st.lists(
        st.tuples(st.floats(-900, 1e9), st.sampled_from(["", "\n", "n,x,note\n"]), st.sampled_from(["a", '"a\nb"'])),
        min_size=1,
        max_size=20,
    ),
    block_characters=st.integers(1, 200),
)
def test_values_do_not_depend_on_where_blocks_end(tmp_path_factory, rows, block_characters):
    path = tmp_path_factory.getbasetemp() / "blocks.csv"
    path.write_text("n,x,note\n" + "".join(f"1,{value!r},{note}\n{after}" for value, after, note in rows))
    values, _, skipped = stream(path, "x", block_characters)
    assert (values, skipped) == ([value for value, _, _ in rows], [])


@given(st.lists(st.sampled_from([*',;\t \n\n"#1.-é\0', "time", "2024-01-02", "03:04", "TOA5", "mV"]), max_size=40))
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "noise.csv"
    path.write_text("".join(pieces), encoding="utf-8")
    with suppress(InputError):
        table = read_table(path, 1000)
        assert len(table.rows.numbers(table.columns[-1])[0]) == len(read_times(table))


def test_logger_files_agree_with_pandas(reference_data):
    paths = sorted((reference_data / "toa5").glob("*.dat"))
    assert len(paths) >= 5
    for path in paths:
        tabs = "dc21" in path.name
        expected = pd.read_csv(path, sep="\t" if tabs else ",", skiprows=[0, 2, 3], na_values=["NAN", -999, -7999])
        table = read_table(path, 10**6)
        stamps = pd.to_datetime(expected["TIMESTAMP"], dayfirst=tabs).to_numpy("datetime64[ms]")
        assert_array_equal(read_times(table), stamps.astype(np.int64))
        for name in expected.select_dtypes("number"):
            assert_allclose(table.numbers(table.find(name)), expected[name], rtol=1e-12, err_msg=f"{path} {name}")
