import gzip

import pytest

from daq.errors import InputError
from daq.files.text import read_text

TEXT = 'name = "Kärnten"\nunit = "µV °C W/m²"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    path = tmp_path / "stand.toml"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(path, 1000) == TEXT


def test_one_windows_byte_leaves_the_utf8_around_it_intact(tmp_path):
    path = tmp_path / "stand.toml"
    path.write_bytes(TEXT.encode().replace("°".encode(), b"\xb0"))
    assert read_text(path, 1000) == TEXT


@pytest.mark.parametrize(("name", "encoding"), [("Казань", "cp1251"), ("齐齐哈尔", "gbk"), ("ツクバ", "cp932")])
def test_other_code_pages_are_refused_outside_comments(tmp_path, name, encoding):
    path = tmp_path / "stand.toml"
    path.write_bytes(f'# {name}\nname = "{name}"\n'.encode(encoding))
    with pytest.raises(InputError, match=r"line 2: .*save the file as UTF-8"):
        read_text(path, 1000)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"x" * 1001, "larger than 1,000 bytes"),
        (bytes(range(256)), "not a text file"),
        (gzip.compress(b"x"), "gzip"),
        (b"PK\x03\x04", "workbook"),
    ],
    ids=["large", "binary", "gzip", "workbook"],
)
def test_refusals(tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / "file", 1000)


def test_accents_saved_as_separate_characters(tmp_path):
    path = tmp_path / "stand.toml"
    path.write_bytes(TEXT.replace("ä", "a\u0308").encode())
    assert read_text(path, 1000) == TEXT


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent", 1000)
    with pytest.raises(InputError, match="cannot be read"):
        read_text(tmp_path, 1000)
