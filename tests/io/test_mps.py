import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import pytest

from matfree_ipm.io.mps import read as mps
from matfree_ipm.io.mps.read import read_mps

INF = np.inf
SAMPLES = Path(__file__).parents[1] / "samples"
MPS, LP = ((SAMPLES / f"workshop.{kind}").read_text() for kind in ("mps", "lp"))
WORKSHOP = {
    "maximize": True,
    "c": [3, 5],
    "Q": None,
    "offset": 0,
    "A": [[0.5, 0], [0, 2], [1.5, 1]],
    "row_lower": [-INF] * 3,
    "row_upper": [2, 12, 9],
    "lower": [0, 0],
    "upper": [INF, 7.5],
    "column_names": ["desks", "shelves"],
    "row_names": ["sawing", "sanding", "assembly"],
}
BOUND = " UP limits    shelves   7.5"
SEVEN = {"column_names": ["7", "shelves"]}
INTEGER = MPS.replace("    shelves   profit", " m 'MARKER' 'INTORG'\n    shelves   profit")


def assert_states(problem, expected):
    for name, value in expected.items():
        found = getattr(problem, name)
        found = found.toarray() if hasattr(found, "toarray") else found
        np.testing.assert_array_equal(found, value, err_msg=name)


def edited(old, new, text=MPS):
    assert old in text
    return text.replace(old, new)


def with_section(section):
    return edited("ENDATA", f"{section}\nENDATA")


SAME_MODEL = {
    "fixed": MPS,
    "lp": LP,
    "gzip": gzip.compress(MPS.encode()),
    "bzip2 lp": bz2.compress(LP.encode()),
    "xz": lzma.compress(MPS.encode()),
    "british": edited("MAX", "MAXIMISE"),
    "pasted": edited("desks     assembly", "desks\u200b\xa0assembly").replace("\n", "\u2028"),
    "utf-16": MPS.replace("\n", "\r\n").encode("utf-16"),
    "bom lp": LP.encode("utf-8-sig"),
    "tabs, no indent": "\n".join("\t".join(line.split()) for line in MPS.splitlines()),
    "lower case": MPS.lower(),
    "sense on its line": edited("OBJSENSE\n    MAX", "OBJSENSE MAXIMIZE"),
    "comments": edited("1.5\n", "1.5 $ a remark\n\n* another\n").replace("9.0", "9.0 *third"),
    "bound repeated": with_section(BOUND),
    "fortran": edited("12.0", "1.2D+1"),
    "no set names": edited("hours", "     ").replace("limits", "      "),
    "set named like a row": edited("hours ", "sawing"),
    "set named like a section": edited("hours", "RHS"),
    "starred objective": edited("profit", "*OBJ* "),
    "column in two places": edited("    desks     assembly  1.5\n", "").replace(
        "RHS", " desks assembly 1.5\nRHS"
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spelling", SAME_MODEL)
def test_every_spelling_gives_the_same_model(read, spelling, capfd):
    assert_states(read(SAME_MODEL[spelling]), WORKSHOP)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("text", "changes"),
    [
        (edited("desks", "de sk"), {"column_names": ["de sk", "shelves"]}),
        (
            edited("sanding", "$a ding").replace("1.5\n", f"{1.5:<15}$ a remark\n"),
            {"row_names": ["sawing", "$a ding", "assembly"]},
        ),
        (edited("desks", "étagères_à_vendre"), {"column_names": ["étagères_à_vendre", "shelves"]}),
        (edited("BOUNDS", " hours profit 4\nBOUNDS"), {"offset": -4}),
        (edited("0.5", "1e-30"), {"A": [[1e-30, 0], [0, 2], [1.5, 1]]}),
        (edited("0.5", "1e18"), {"A": [[1e18, 0], [0, 2], [1.5, 1]]}),
        (edited("7.5", "1e30"), {"upper": [INF, INF]}),
        (edited(BOUND, " FR b desks\n FX b shelves 2"), {"lower": [-INF, 2], "upper": [INF, 2]}),
        (edited(BOUND, f"{BOUND}\n MI limits shelves"), {"lower": [0, -INF]}),
        (edited(BOUND, f"{BOUND}\n LO limits desks -Inf\n PL limits desks"), {"lower": [-INF, 0]}),
        (
            with_section("RANGES\n r sawing -1 sanding 2\n r assembly -3")
            .replace("L  sanding", "G  sanding")
            .replace("L  assembly", "E  assembly"),
            {"row_lower": [1, 12, 6], "row_upper": [2, 14, 9]},
        ),
        (
            with_section("QUADOBJ\n desks desks -2 shelves 1\n shelves shelves -4"),
            {"Q": [[-2, 1], [1, -4]]},
        ),
        (
            with_section("QMATRIX\n desks desks -2 shelves 1\n shelves shelves -4 desks 1"),
            {"Q": [[-2, 1], [1, -4]]},
        ),
        (
            with_section("QMATRIX\n desks shelves 1e-18 desks -1\n shelves shelves -1"),
            {"Q": [[-1, 5e-19], [5e-19, -1]]},
        ),
        (edited("0.5", "\u22120.5"), {"A": [[-0.5, 0], [0, 2], [1.5, 1]]}),
        (with_section("QSECTION profit\n desks desks -1e-20"), {"Q": [[-1e-20, 0], [0, 0]]}),
        (
            edited("5 shelves", "5 shelves + [-2 desks^2 + 2 desks*shelves - 4 shelves^2]/2", LP),
            {"Q": [[-2, 1], [1, -4]]},
        ),
    ],
)
def test_features(read, text, changes):
    assert_states(read(text), WORKSHOP | changes)


@pytest.mark.parametrize(
    ("text", "note", "changes"),
    [
        (edited("BOUNDS", " other sawing 99\nBOUNDS"), "RHS sets after 'hours'", {}),
        (with_section(" UP other shelves 1"), "BOUNDS sets after 'limits'", {}),
        (edited("ROWS", "OBJNAME profit\nROWS\n N  waste"), "other N rows", {}),
        (edited("7.5", "-7.5"), "no lower bound", {"lower": [0, -INF], "upper": [INF, -7.5]}),
        (edited(BOUND, "", INTEGER), "between 0 and 1", {"upper": [INF, 1]}),
        ("*SENSE:Maximize\n" + edited("OBJSENSE\n    MAX\n", ""), "SENSE", {}),
        ("* a title\n\n* sense: max\n" + edited("OBJSENSE\n    MAX\n", ""), "SENSE", {}),
        (edited("OBJSENSE\n    MAX\n", "*SENSE:Maximize\n"), "SENSE", {}),
    ],
)
def test_conventions_that_may_surprise_are_announced(read, text, note, changes):
    with pytest.warns(UserWarning, match=note):
        assert_states(read(text, relax=True), WORKSHOP | changes)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (edited("1.5", "1,5"), "line 12: '1,5' is not a number: use a decimal point"),
        (edited("1.5", "1.5x"), "line 12: '1.5x' is not a number"),
        (edited("1.5", "nan"), "line 12: 'nan' is not a number"),
        (edited("1.5", "1e999"), "line 12: a coefficient must be finite"),
        (edited("1.5", "1 500"), "line 12: "),
        (edited("1.5", ""), "line 12: .* neither a line of COLUMNS"),
        (edited("1.5", "1.5 assembly 2"), r"A\['assembly', 'desks'\] is given twice"),
        (edited("1.5", "1.5 glue 2"), "line 12: the row 'glue' is not declared"),
        (edited("1.5", "1" * 5000), "line 12: it is longer"),
        (edited("desks", "de sk").replace("9.0", "9.000000000001"), "line 17: .* columns of fixed"),
        (edited("L  sanding", "L  sawing"), "line 8: the row 'sawing' is given twice"),
        (edited("L  sanding", "X  sanding"), "line 8: a row's type"),
        (edited("MAX", "MOST"), "line 4: the sense"),
        (edited("ROWS", "OBJNAME loss\nROWS"), "'loss' is not among the N rows"),
        (edited(" UP", " XX"), "line 19: 'XX' is not a type of bound"),
        (with_section(" FX limits shelves 1"), "line 20: the upper bound of 'shelves' is given"),
        (with_section(" UP limits 1"), "line 20: the column 'limits' is not declared"),
        (with_section(" BV chairs 1"), "line 20: the column 'chairs' is not declared"),
        (with_section(" UP limits Desks 1"), "'Desks' has no cost .* 'desks'"),
        (with_section(" LO floors shelves 1"), "BOUNDS set 'floors' shares no entry with 'limits'"),
        (edited("hours     assembly", "more      assembly"), "RHS set 'more' shares no entry"),
        (with_section(" LO limits shelves 9"), "the bounds of 'shelves' are crossed"),
        (with_section("RANGES\n r profit 1"), "line 21: .* cannot have a range"),
        (
            with_section("QUADOBJ\n desks shelves 1\n shelves desks 1"),
            r"Q\['desks', 'shelves'\] is given twice",
        ),
        (with_section("QMATRIX\n desks shelves 1"), "QMATRIX is not symmetric"),
        (with_section("QCMATRIX sawing\n desks desks 1"), "line 20: quadratic constraints"),
        (with_section("QSECTION sawing\n desks desks 1"), "line 20: quadratic constraints"),
        (with_section("SOS"), "line 20: special ordered sets"),
        (MPS + "QUADOBJ\n", "line 21: there is more text after ENDATA"),
        (edited("ENDATA", ""), "cut short"),
        ("", "empty"),
        ("NAME\nROWS\nCOLUMNS\nENDATA", "no columns"),
        ("time,\x1b[2Jsignal\n", r"line 1: expected a section .*\\x1b"),
        (INTEGER, "integer .* 'shelves'.*relax=True"),
        (edited("End", "General\n desks\nEnd", LP), "integer .* 'desks'"),
    ],
    ids=lambda value: value if len(value) < 70 else "",
)
def test_refusals_name_the_cause(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("text", "changes"),
    [
        (INTEGER, {}),
        (with_section(" BV limits desks"), {"upper": [1, 7.5]}),
        (edited(BOUND, " BV desks 1.0"), {"upper": [1, INF]}),
        (edited(BOUND, " MI desks 0\n UP shelves 7.5"), {"lower": [-INF, 0]}),
        (edited("desks", "7    ", with_section(" BV limits 7")), {"upper": [1, 7.5]} | SEVEN),
        (
            with_section(" LI limits desks 1\n UI limits desks 3"),
            {"lower": [1, 0], "upper": [3, 7.5]},
        ),
        (with_section(" LO limits desks 1\n SC limits desks 3"), {"upper": [3, 7.5]}),
        (with_section(" LO limits desks 1\n SI limits desks 3"), {"upper": [3, 7.5]}),
    ],
)
def test_the_relaxation_on_request(read, text, changes):
    assert_states(read(text, relax=True), WORKSHOP | changes)


def test_a_column_may_first_appear_in_bounds(read):
    with pytest.warns(UserWarning, match="not in COLUMNS, such as 'chairs'"):
        problem = read(with_section(" UP limits chairs 4"))
    assert_states(problem, {"c": [3, 5, 0], "upper": [INF, 7.5, 4], "shape": (3, 3)})


@pytest.mark.parametrize("name", ["relax", "verbose"])
def test_a_string_is_not_a_switch(read, name):
    with pytest.raises(TypeError, match=name):
        read(INTEGER, **{name: "no"})


def test_the_size_limit_counts_unpacked_bytes(read, monkeypatch):
    monkeypatch.setattr(mps, "MAX_FILE_BYTES", 10_000)
    with pytest.raises(ValueError, match="limit"):
        read(gzip.compress(b"*" * 20_000))


# What the text of each public file says.
SMALL = {"c": [0.2, 0.1], "A": [[3, 4], [2.7, 10.1]], "row_upper": [5.4, 4.9]}
QJH = {"c": [0, -1, -3], "Q": [[2, 0, -1], [0, 0.2, 0], [-1, 0, 2]]}
Q_2821 = [[2, -2, 0, 0, 0], [-2, 4, 2, 0, 0], [0, 2, 2, 0, 0], [0, 0, 0, 2, 0], [0, 0, 0, 0, 2]]
RIM = {"c": [1.5, -2.1], "offset": 4.1, "A": [[2.1, 1], [-1, 2]]}
DIALECTS = {
    "coin_exmip1": {
        "row_lower": [2.5, -INF, 4, 1.8, 3],
        "row_upper": [INF, 2.1, 4, 5, 15],
        "upper": [INF, 4.1, 1, 1, 4, INF, INF, 4.3],
    },
    "cuopt_free-format-mps-1": SMALL,
    "cuopt_good-fixed-mps-2": SMALL | {"column_names": ["VA R1", "VAR2"]},
    "cuopt_good-max": {"maximize": True, "c": [2, 3, 1], "upper": [4, 6, INF]},
    "cuopt_good-mps-1-clrf": SMALL,
    "cuopt_good-mps-fixed-ranges": {
        "row_lower": [5.4 - 4.2, 1.5, 9.5 - 1.6, 3.5, 3.9, 4.9],
        "row_upper": [5.4, 1.5 + 3.4, 9.5, 3.5 + 3.4, 3.9, 4.9],
    },
    "cuopt_good-mps-fixed-two-objectives-objname": SMALL | {"c": [0, 0]},
    "cuopt_good-mps-free-var": SMALL | {"lower": [-INF, 0], "upper": [INF, INF]},
    "cuopt_good-mps-lower-bound-inf-var": SMALL | {"lower": [-INF, 0], "upper": [INF, INF]},
    "cuopt_max_offset": {"maximize": True, "c": [1, 2, 3], "offset": -4, "upper": [INF, INF, 1]},
    "highs_2821-qmatrix": {"Q": Q_2821, "c": [0, -4, -4, -2, -2]},
    "highs_2821-quadobj": {"Q": Q_2821, "c": [0, -4, -4, -2, -2]},
    "highs_comment": {"c": [-1, -2], "row_lower": [1, -2, -2], "row_upper": [2, INF, INF]},
    "highs_dd2e": {"upper": [1000, 1000]},
    "highs_qjh": QJH,
    "highs_qjh_qmatrix": QJH,
    "highs_qjh_quadobj": QJH,
    "highs_qjh_uncon": QJH | {"lower": [-INF] * 3, "shape": (0, 3)},
    "highs_semi-continuous": {"lower": [0] * 4, "upper": [INF, INF, 10, INF]},
    "highs_silly-names": {"column_names": ["C0", "OBJSENSE", "RANGES", "RHS", "C1"], "c": [-1] * 5},
    "highs_test": {"c": [1, 1, 0, -1, 1, 3, -1], "row_lower": [1, -INF, 4, 1.5, -INF, 1, 1]},
    "qpsreader_milp": {
        "lower": [0, 0, 0, -4, 0, -INF, -7, -8, 0, -INF, -11, 0, -13, 0, -INF, -16, -INF],
        "upper": [INF, 1, 1, INF, 5, -6, 7, INF, 9, -10, 11, 1, INF, 14, -15, 16, -17],
    },
    "qpsreader_qp-example": {"Q": [[8, 2], [2, 10]], "offset": 4, "upper": [20, INF]},
    "qpsreader_rim_bnd": {"lower": [0, 1], "upper": [20, INF]},
    "qpsreader_rim_obj": RIM,
    "qpsreader_rim_rhs": RIM | {"row_lower": [2, -INF], "row_upper": [INF, 6]},
    "qpsreader_rim_rng": RIM | {"row_lower": [2, 6 - 2.1], "row_upper": [2 + 1.1, 6]},
    "soplex_blend": {"shape": (74, 83)},
    "soplex_gas11": {"shape": (459, 862)},
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", DIALECTS)
def test_public_dialects(data, name):
    (path,) = (data / "mps_dialects").glob(f"{name}.*")
    assert_states(read_mps(path, relax=True), DIALECTS[name])
