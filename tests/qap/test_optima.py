import pytest

from matfree_ipm.qap.optima import known_cost, read_optima


@pytest.mark.parametrize(
    "text",
    [
        "name,objective\nplant,578\nWard.2,1.5e3\n",
        "Best known costs\n\nname;best known\nplant;578;\nunsolved;\nward.2;1500;\n",
        "plant 578  # proved\nward.2 1500\nplant 578",
        'instance\tcost\n"plant"\t578\nward.2\t1500.0\n',
    ],
)
def test_a_table_as_people_save_it(text, tmp_path):
    (path := tmp_path / "optima.csv").write_text(text)
    optima = read_optima(path)
    files = "old/Plant.dat.gz", "ward.2.dat", "ward.3.dat"
    assert [known_cost(optima, it) for it in files] == [578, 1500, None]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("name,cost\n", "no line with the name"),
        ("a,12,578\n", "line 1: expected a name and a cost"),
        ("a,1\nb,soon\n", "line 2: expected a number"),
        ("name,cost\n,2\n", "line 2: a cost has no name"),
        ("a,1\nA,2\n", "line 2: A has two different costs"),
        ("a;1\nb;1.234\n", "line 2: the point in 1.234 may group thousands"),
    ],
)
def test_an_unclear_table_is_refused(text, complaint, tmp_path):
    (path := tmp_path / "optima.csv").write_text(text)
    with pytest.raises(ValueError, match=complaint):
        read_optima(path)
