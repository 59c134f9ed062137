import bz2
import gzip
import itertools
import lzma

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from matfree_ipm.io.text import plain, read_text

TEXT = "débit 5 µs\n2 €\n"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_way_of_saving_gives_the_same_text(tmp_path, compress, encoding, line_end):
    path = tmp_path / "file"
    path.write_bytes(compress(TEXT.replace("\n", line_end).encode(encoding)))
    assert read_text(path, 1000) == TEXT


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_tables_of_numbers_keep_their_few_letters(tmp_path, encoding):
    rng, path = np.random.default_rng(0), tmp_path / "table.csv"
    for remark in ("é", "µs", "# 5 € — “x” ±½²", "* ÄÖÜ ÉÈ", "D (m²/s)", "coding: cp1252 °C"):
        for rows, separator in itertools.product((0, 1, 10, 400), ",;\t"):
            lines = [separator.join(f"{v:+.2f}" for v in row) for row in rng.normal(size=(rows, 3))]
            lines.insert(rng.integers(rows + 1), remark)
            path.write_bytes("\n".join(lines).encode(encoding))
            assert read_text(path, 10**6) == "\n".join(lines)


@pytest.mark.parametrize("compress", [bytes, lzma.compress])
def test_the_content_tells_the_compression_and_not_the_name(tmp_path, compress):
    (path := tmp_path / "model.mps.gz").write_bytes(compress(TEXT.encode()))
    assert read_text(path, 1000) == TEXT


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b"text" * 100)[:-9], "damaged"),
        (bz2.compress(b"text" * 100)[:-9], "damaged"),
        (lzma.compress(b"text" * 100)[:-9], "damaged"),
        (lzma.compress(bytes(1 << 20), preset=0), "limit of 1,000 bytes"),
        (b"PK\3\4\0\0\0\0", "binary"),
        ("text".encode("utf-16")[:-1], "UTF-16"),
        ("text".encode("utf-16-le"), "byte-order mark: save it as UTF-8"),
        (b"time \x81", "save it as UTF-8"),
        (gzip.compress(b"text" * 100)[:10] + b"\xff" * 20, "damaged"),
        (b"x" * 1001, "limit of 1,000 bytes"),
        (bz2.compress(bytes(1 << 20)) * 20, "limit of 1,000 bytes"),
    ],
    ids=[
        *("gzip", "bzip2", "xz", "xz bomb", "zip", "cut utf-16", "unmarked utf-16"),
        *("other code page", "deflate", "large", "bomb"),
    ],
)
def test_refusals_name_the_cause(tmp_path, content, cause):
    path = tmp_path / "file"
    path.write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        read_text(path, 1000)


@given(st.sampled_from([b"", b"\x1f\x8b", b"BZh91AY&SY", b"\xff\xfe"]), st.binary())
def test_any_bytes_give_text_or_an_error_naming_the_file(tmp_path_factory, start, rest):
    path = tmp_path_factory.getbasetemp() / "fuzzed.txt"
    path.write_bytes(start + rest)
    try:
        assert "\r" not in read_text(path, 1000)
    except ValueError as error:
        assert str(path) in str(error)


def test_plain_spells_out_control_codes_and_keeps_letters():
    assert plain("é\x1b[2J\n\u202e") == r"é\x1b[2J\n\u202e"
