import highspy
import numpy as np
import pytest
import scipy.sparse as sp

from matfree_ipm.io.mps.read import read_mps
from tests.io.test_mps import INF, LP, WORKSHOP, assert_states, edited

ROW = "1.5 desks + shelves <= 9"


def lp(old, new):
    return edited(old, new, LP)


SAME_MODEL = {
    "no-break spaces": LP.replace(" ", "\xa0"),
    "thin spaces": LP.replace(" ", "\u2009"),
    "invisible characters": lp("+ shelves", "+ shel\xadves\u200b"),
    "line breaks of a word processor": LP.replace("\n", "\v"),
    "minus signs": lp("+ shelves", "\u2212 \u2013 shelves"),
    "symbols": lp(ROW, "\u2212∞ ≤ 1.5×desks + shelves ≤ 9"),
    "no spaces": lp(ROW, "15e-1desks+shelves=<9"),
    "side first": lp(ROW, "9 >= 1.5 desks + shelves"),
    "constant": lp(ROW, "1.5 desks - 1 + shelves < 8"),
    "a word on each line": LP.partition("\n")[2].replace(" ", "\n"),
    "one line": LP.partition("\n")[2].replace("\n", " "),
    "short keywords": lp("Maximize", "max").replace("Subject To", "s.t."),
    "empty sections": lp("End", "bin\ngen\nsemi\nend"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spelling", SAME_MODEL)
def test_every_spelling_gives_the_same_model(read, spelling):
    assert_states(read(SAME_MODEL[spelling]), WORKSHOP)


@pytest.mark.parametrize(
    "name",
    [
        "s[0,1]",
        "s[a-b,-1].t",
        "x(1,2)",
        "x(-1)",
        "x_('A',_1)",
        "a/b#1",
        "s[1/2]",
        "x(1/2)",
        "max(hours)",
        "größe",
        "x₁",
        "e1",
        "inflow",
        "st",
        "gen",
        "bin",
        "end",
        "free",
        "max",
        "bounds",
    ],
)
def test_names(read, name):
    text = lp("shelves", name).replace("End", f"General\n {name}\nEnd")
    assert_states(read(text, relax=True), WORKSHOP | {"column_names": ["desks", name]})


@pytest.mark.parametrize(
    ("text", "changes"),
    [
        (lp("5 shelves", "5 shelves - 4"), {"offset": -4}),
        (lp("3 desks + 5 shelves", ""), {"c": [0, 0]}),
        (lp("0.5", "1e-30"), {"A": [[1e-30, 0], [0, 2], [1.5, 1]]}),
        (lp(ROW, f"-1 <= {ROW}"), {"row_lower": [-INF, -INF, -1]}),
        (lp("End", " desks free\n desks <= 2\nEnd"), {"lower": [-INF, 0], "upper": [2, 7.5]}),
        (lp("End", " shelves <= 7\nEnd"), {"upper": [INF, 7]}),
        (lp("sanding:", ""), {"row_names": ["sawing", "row 2", "assembly"]}),
        (lp("End", "Binaries\n desks shelves\nEnd"), {"upper": [1, 1]}),
        (lp("End", " 1 <= desks <= 3\nSemi-Continuous\n desks\nEnd"), {"upper": [3, 7.5]}),
        (lp("5 shelves", "5 shelves - [ desks ^2 ]"), {"Q": [[-2, 0], [0, 0]]}),
    ],
)
def test_features(read, text, changes):
    assert_states(read(text, relax=True), WORKSHOP | changes)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1,5 desks <= 9", "decimal point"),
        ("1,5desks <= 9", "decimal point"),
        ("1_000desks <= 9", "thousands"),
        ("desks <= 1\u202f000", "thousands"),
        ("2 (desks + shelves) <= 9", "brackets"),
        ("2(desks+shelves) <= 9", "parentheses"),
        ("2 (desks) <= 9", "another column than 'desks'"),
        ("desks/2 <= 9", "as in 0.5 x"),
        ("chairs/2 <= 9", "as in 0.5 x"),
        ("x(1)/2.5 <= 9", "as in 0.5 x"),
        ("(0.5)chairs <= 9", "as in 0.5 x"),
        ("abs(desks) <= 9", "another column than 'desks'"),
        ("|desks| <= 9", "another column than 'desks'"),
        ("e1 + 2e1 <= 9", "'e1' is a column, and an exponent"),
        ("desks,shelves <= 9", "another column"),
        ("\U0001d451esks <= 9", "another column than 'desks'"),
        ("desks² <= 9", "SUPERSCRIPT TWO"),
        ("½desks <= 9", "ONE HALF"),
        ("desks\u2013shelves <= 9", "EN DASH"),
        ("desks <= 9 + shelves", "end of the line"),
        ("desks <= shelves", "expected a number"),
        ("desks + <= 9", "expected a term"),
        ("1 <= desks >= 9", "two comparisons"),
        ("1e999 desks <= 9", "finite"),
        ("desks * shelves <= 9", "products"),
        ("[ desks ^ 2 ] <= 9", "quadratic constraints"),
        ("desks = 1 -> shelves <= 9", "indicator"),
    ],
)
def test_refusals_name_the_line_and_the_cause(read, row, cause):
    with pytest.raises(ValueError, match=f"line 7: .*{cause}"):
        read(lp(ROW, row))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lp("Bounds", "Bounds:"), "line 8: .* colon"),
        (lp("End", ""), "line 9: .* cut short"),
        (lp("End", "SOS\nEnd"), "line 10: special ordered sets"),
        (LP + "Bounds", "line 11: expected nothing after End"),
        (lp("End", " shelves <= 8\nEnd"), "line 10: the upper bound of 'shelves' would undo"),
        (lp("End", " Desks <= 1\nEnd"), "'Desks' has no cost .* 'desks'"),
    ],
    ids=["colon", "cut short", "sets", "after the end", "two bounds", "other case"],
)
def test_sections_are_checked(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_a_column_repeated_in_a_row_is_added_up_with_a_warning(read):
    with pytest.warns(UserWarning, match="line 7: .* 'desks'"):
        assert_states(read(lp(ROW, "2 desks + shelves - 0.5 desks <= 9")), WORKSHOP)


@pytest.mark.parametrize("seed", range(10))
def test_a_model_that_highs_wrote_is_read_as_highs_reads_it(tmp_path, seed):
    rng, highs, path = np.random.default_rng(seed), highspy.Highs(), str(tmp_path / "model.lp")
    highs.silent()
    intervals = [(0, INF), (-INF, INF), (-INF, -2), (-1.5, 3e7), (2, 2)]
    for _ in range(40):
        highs.addCol(rng.normal() * rng.integers(2), *rng.choice(intervals), 0, [], [])
    for row in rng.normal(size=(8, 40)) * 10.0 ** rng.integers(-6, 6, (8, 40)):
        kept = np.flatnonzero(rng.random(40) < 0.6)
        highs.addRow(*rng.choice(intervals[2:]), kept.size, kept, row[kept])
    highs.changeObjectiveOffset(rng.normal())
    highs.writeModel(path)
    highs.readModel(path)
    model = highs.getLp()
    A = model.a_matrix_
    expected = {"c": model.col_cost_, "offset": model.offset_, "column_names": model.col_names_}
    expected |= {"A": sp.csc_array((A.value_, A.index_, A.start_)).toarray()}
    expected |= {"row_lower": model.row_lower_, "row_upper": model.row_upper_}
    assert_states(read_mps(path), expected | {"lower": model.col_lower_, "upper": model.col_upper_})
