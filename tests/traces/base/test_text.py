import gzip

import pytest

from eegtwin.traces.base.errors import InputError
from eegtwin.traces.base.text import open_text, read_text

TEXT = "Zeit,Fp1 (µV)\n0,1.5\n"
PACKED = gzip.compress("".join(f"{n}\n" for n in range(50_000)).encode())


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end, pack):
    path = tmp_path / "file"
    path.write_bytes(pack(TEXT.replace("\n", line_end).encode(encoding)))
    assert read_text(path) == TEXT


def test_a_code_page_may_first_show_late_in_the_file(tmp_path):
    path = tmp_path / "file"
    path.write_bytes(b"1\n" * 100_000 + b"caf\xe9")
    assert read_text(path).endswith("café")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf \r\n", "empty"),
        (gzip.compress(b""), "empty"),
        (PACKED[:-100], "truncated"),
        (PACKED[:-8] + bytes(8), "damaged"),
        (TEXT.encode("utf-16")[:-1], "truncated"),
        (b"PK\x03\x04\x14\0", "workbook"),
        (bytes(range(256)), "not a text file"),
    ],
    ids=range(8),
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, content, cause):
    path = tmp_path / "bad.csv"
    path.write_bytes(content)
    with pytest.raises(InputError, match=rf"bad\.csv is .*{cause}"), open_text(path) as stream:
        list(stream)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)
