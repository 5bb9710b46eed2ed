import io

import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq.errors import InputError
from daq.files.writing import complete_or_absent, write_csv


def as_csv(**columns):
    batch, file = pa.record_batch(columns), io.BytesIO()
    write_csv(file, batch.schema, [batch])
    return file.getvalue().decode().splitlines()


def test_cells():
    lines = as_csv(x=[0.1 + 0.2, -0.0, None], clear=[True, False, None], text=["-1+2", "a,b", None])
    assert lines == ["x,clear,text", "0.3,1,'-1+2", '0,0,"a,b"', ",,"]


@given(st.floats(-1e300, 1e300))
def test_a_number_of_ten_digits_survives(value):
    value = float(f"{value:.10g}")
    assert float(as_csv(x=[value])[1]) == value


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")

    def fail_midway():
        with complete_or_absent(path) as file:
            file.write(b"new")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fail_midway()
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")


@pytest.mark.parametrize("name", ["absent/out.csv", "."])
def test_a_path_that_cannot_be_written(tmp_path, name):
    with pytest.raises(InputError, match="cannot be written"), complete_or_absent(tmp_path / name):
        pass
