import gzip

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from matfree_ipm.qap import files, read
from matfree_ipm.qap.instance import checked

FLOW, DISTANCE = [[0, 3], [-1, 2]], [[5, 0.5], [7, 0]]


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "instance.dat"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize(
    "content",
    [
        "2\n\n0 3\n-1 2\n\n5 .5\n7 0\n",
        "\n  2\r\n0 3 -1\r\n2 5\r\n0.5\t7\r\n0",
        "2 17 1\n0 3\n-1 2\n5 5e-1\n7 0\n",
        "2 0 3 -1 2 5 0.5 7 0",
        "2 0 3 -1 2\n5 0.5 7 0",
        "2\n0 3\n-1 2\n5 0.5\n7 0\n".encode("utf-16"),
        "2 0 3\n-1 2 5\n.5 7 0\n",
        "2 0 3 -1 2\n5 .5 7 0\n0 0 0 0\n",
        "0 3\n-1 2\n\n5 .5\n7 0\n",
        "0,3\n-1, 2\n,\n5,.5\n7,0\n",
        '2;\n"0";"3"\n-1;2;\n5;.5\n7;0\n',
        "# flows, then distances; n first\n% too\n2 // n\n0\xa03\n\u22121 2\n5 .5\n7 0",
        "sep=;\n0;3\n-1;2\n5;.5\n7;0\n",
        gzip.compress(b"2\n0 3\n-1 2\n5 0.5\n7 0\n", mtime=0),
    ],
)
def test_files_as_they_are_found(content, file):
    assert_array_equal(read(file(content)), [FLOW, DISTANCE])


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (" \n", "is empty"),
        ("0\n", "expected a size"),
        ("2.5\n1 2", "expected a size"),
        ("1e9\n1 2", "expected a size"),
        ("2\n0 3\n1 x\n5 1\n7 0", "line 3: expected a number, not 'x'"),
        ("2\n0 3\n1 2\n5 nan\n7 0", "line 4"),
        ("2\n0 3\n1 2\n5 1\n7", "needs 2 × 2 × 2 = 8 .* holds 7: 1 too few"),
        ("2\n0 3\n1 2\n5 1\n7 0 4", "1 too many"),
        ("2\n0 3\n1 2\n", "second matrix is missing"),
        ("3 24\n2 1 3\n", "solution file"),
        ("3\n" + "1 " * 32, "would fit n = 4"),
        ("2\n" + "1 " * 12, "third matrix"),
        ("2 17\n0 3 1 2\n5 1 7\n", "header and the matrices lack 1"),
        ("2 17\n0 3\n1 2\n5 1\n7\n", "header and the matrices lack 1"),
        ("2 17\n0 3\n1 2\n5 1\n", "header and a row is missing"),
        ("3 17 9\n" + "1 2 3\n" * 5, "header and a row is missing"),
        ("3 17\n" + "1 2 3\n" * 2 + "1 2\n" + "1 2 3\n" * 3, "lack 1"),
        ("3 17\n" + "1 2 3 4 5\n" * 3 + "1 2\n", "lack 1"),
        ("11 " + "1 2 3 4 5 6 7 8\n" + "1 2 3 4 5 6 7 8 9\n" * 26, "n on a line of its own"),
        ("2 0 3 1 2\n5 1 7 0 4\n4 4 4 4 4\n4 4\n", "too many"),
        ("0,1,\n" * 6, "end in empty cells"),
        ("0\t1\t\n" * 6, "end in empty cells"),
        ("0;1.200\n950;0\n0;1\n1;0", r"line 1: the point in 1\.200 .* write 1200"),
        ("0\t1\n1\t0\n0\t1.234\n950\t0", r"line 3: the point in 1\.234"),
        ("2\n0 1.234\n12.500 0\n0 1\n1 0", r"line 3: the point in 12\.500"),
        ('0,"1,200"\n"1,200",0\n' * 3, "line 1: .* thousands"),
        ("2\n0 3\n1 2\n5 0,5\n7 0", "line 2: .* decimal point"),
        ("0;3\n1;2\n5;0,5\n7;0", "line 3: .* decimal point"),
        ("2\n0\n3\n1\n2\n5\n0,5\n7", "row 7 .* has 2 cells"),
        ("0,3\n,2\n5,1\n7,0", "line 2: .* empty cell"),
        ("0,#DIV/0!\n1,2\n5,1\n7,0", "line 1: .*#DIV"),
        ("0\t3\n#N/A\t2\n5\t1\n7\t0", "line 2: .*#N/A"),
        ("0,\n1,2\n5,1\n7,0", "row 1 .* has 1 cells"),
        ("0,3\n1,2\n5,1", "3 rows of 2 cells"),
        ("2\n0 3\n1 2\n5 1_0\n7 0", "line 4"),
        ("Flow\n0 3", "line 1: .* put #"),
    ],
)
def test_a_bad_file_is_explained(content, complaint, file):
    with pytest.raises(ValueError, match=complaint):
        read(file(content))


@pytest.mark.parametrize(
    "content", ["0,1.414\n2,0\n0,1\n1,0", "0;1.414\n2.0;0\n0;1\n1;0", "0;1.4140\n2;0\n0;1\n1;0"]
)
def test_a_point_that_cannot_group_thousands_is_decimal(content, file):
    assert_array_equal(read(file(content))[0], [[0, 1.414], [2, 0]])


@pytest.mark.parametrize("header", [[], [99], [99, 7, 1]])
def test_any_wrapping_is_read_and_a_lost_number_is_noticed(header, file, rng):
    both = rng.integers(1, 10, (2, 6, 6))

    def wrapped(entries, width):
        words = [*entries] if header else [6, *entries]
        rows = [words[i : i + width] for i in range(0, len(words), width)]
        return file("\n".join(" ".join(map(str, r)) for r in [[6, *header]] * bool(header) + rows))

    for width in range(1, 20):
        assert_array_equal(read(wrapped(both.ravel(), width)), both)
        if width != (1 + len(header) if header else 6):  # which is a whole file of another layout
            with pytest.raises(ValueError):
                read(wrapped(both.ravel()[len(header) or 1 :], width))


def test_a_string_is_not_a_switch(file):
    with pytest.raises(TypeError, match="linear"):
        read(file("1 2 3"), linear="no")


def test_a_file_past_a_limit_is_refused(file, monkeypatch):
    monkeypatch.setattr(files, "MAX_SIZE", 2)
    with pytest.raises(ValueError, match="more numbers than the limit"):
        read(file("1 " * 100))
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 100)
    with pytest.raises(ValueError, match="limit of 100 bytes"):
        read(file(gzip.compress(b" " * 200)))


def test_every_public_instance_reads(data):
    paths = sorted((data / "qaplib").glob("*.dat"))
    assert paths
    for path in paths:
        n = int("".join(filter(str.isdigit, path.stem)))
        assert np.shape(read(path)) == (2, n, n)


def test_matrices_may_be_lists_or_sparse():
    assert_array_equal(checked(FLOW, sp.csr_array(DISTANCE))[:2], [FLOW, DISTANCE])


@pytest.mark.parametrize(
    ("flow", "error", "complaint"),
    [
        ([[1, 2]], ValueError, r"flow must be a square matrix, but has shape \(1, 2\)"),
        ([[1, 2], [3]], ValueError, "rows differ"),
        (np.eye(3), ValueError, r"\(3, 3\) but distance has shape \(2, 2\)"),
        ([[1, np.nan], [0, 0]], ValueError, r"flow\[0, 1\] is nan"),
        (np.ma.masked_equal(FLOW, 3), ValueError, "flow has masked entries"),
        (list(np.ma.masked_equal(FLOW, 3)), ValueError, "flow has masked entries"),
        (1j * np.eye(2), TypeError, "real numbers"),
    ],
)
def test_bad_matrices_are_refused(flow, error, complaint):
    with pytest.raises(error, match=complaint):
        checked(flow, DISTANCE)
