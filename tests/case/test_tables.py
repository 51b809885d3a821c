"""Tables as programs and people write them."""

import numpy as np
import pytest

import chavs
from chavs.case.tables import read_table
from chavs.formula.parser import parse


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n0.5,0.25\n1,0.01\n",
        "\ufeffMy probes, 2nd set\r\n\r\nY (m);X (m);note\r\n0,25;0,5;a\r\n;;\r\n1E-2;1;b\r\n",
        'sep=,\n"x","y"\n"0,5","0,25"\n1,"0,01"',
        "# x\ty\n0.5\t0.25\n# skipped\n1\t1e-2\n\n",
        "  x   y\n 0.5  0.25 \n 1  0.01",
        "# x y weight\n5.0e-01 2.5e-01 9.0e-01\n1.0e+00 1.0e-02 9.0e-01\n",
        "# x y\n0.5 0.25\n1 0.01\n",
        "#x y\n0.5 0.25\n#2 2\n1 0.01\n",
        "# Positions x y of the probes\n# n x [m] y (m s) w\n1 0.5 0.25 7\n2 1 0.01 7\n",
        "name,x,y\na,0.5,0.25\nmax,1,0.01\nTotal,1.5,0.26\nMean,0.75,0.13\n",
        "x,y,z\nm,[m],m\n0.5,0.25,\n1,0.01,\n",
        "x y\n(m) (m)\n--- ---\n5.0D-01 0.25d0\n1.0+000 1e\u20132\n",
        "% Model: a.mph\n% Dimension: 2\n% X   Y   c (mol/m^3) @ t=0.5\n0.5 0.25 3\n1 0.01 NaN\n",
        "% Nodes,2\n% X,Y,c (1) @ t=0\n0.5,0.25,3\n1,0.01,4\n",
        '"u","Points:0","Points:1","Points:2"\n7,0.5,0.25,0\n7,1,0.01,0\n',
        "```csv\nx,y\n0.5,0.25\n1,0.01\n```\n",
        "x_mm,y/mm,x_err\n0.5,0.25,9\n1,0.01,9\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "p.csv").write_bytes(text.encode(encoding))
    columns = read_table(tmp_path / "p.csv", ["x", "y"], ["z"]).columns
    assert (columns["x"].tolist(), columns["y"].tolist()) == ([0.5, 1], [0.25, 0.01])


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("x,y\n0,5,0,25", "row 2: more values"),
        ('x,y\n"1,234",2', "decimal or thousands"),
        ("x;y\n0.5;1\n0,5;1", "row 3: decimal commas"),
        ("x,y\n1,2\n3,nan", "row 3: y is 'nan'"),
        ("x,y\n1,2\n#DIV/0!,3", "row 3: x is '#DIV/0!'"),
        ("x,y\n1,", "row 2: y is ''"),
        ("x,y,note\n1,2", "row 2: 2 value.*3 names"),
        ("probe no x y\n1 0.1 0.2", "row 2: 3 value.*no space within a name"),
        ("x y\n1 0.1 0.2", "row 2: more values"),
        ("0.5,0.5", "no header"),
        ("x,y,X\n1,2,3", "two columns"),
    ],
)
def test_ambiguous_tables(tmp_path, text, hint):
    (tmp_path / "p.csv").write_text(text)
    with pytest.raises(chavs.CaseError, match=hint):
        read_table(tmp_path / "p.csv", ["x", "y"])


@pytest.mark.parametrize(
    "header", ["time_s,T (K),x,u", "t,T,x,u", "Time (s),T,x,u", "T (s),Temp,x,u", "t [h],T [C],x,u"]
)
def test_a_temperature_is_no_time(tmp_path, header):
    (tmp_path / "p.csv").write_text(f"{header}\n0.5,300,1,2\n")
    assert read_table(tmp_path / "p.csv", ["time", "x", "u"]).columns["time"].tolist() == [0.5]
    (tmp_path / "p.csv").write_text("T (K),x,u\n300,1,2\n")
    with pytest.raises(chavs.CaseError, match="no header"):
        read_table(tmp_path / "p.csv", ["time", "x", "u"])


def test_values_may_be_missing_where_that_is_allowed(tmp_path):
    (tmp_path / "p.csv").write_text("x,u,sigma\n1,,\n2,NaN,\n3,#N/A,\n4,0.5,\n")
    columns = read_table(tmp_path / "p.csv", ["x", "u"], ["sigma"], ["u"]).columns
    assert list(columns) == ["x", "u"] and np.isnan(columns["u"]).tolist() == [1, 1, 1, 0]


def test_a_formula_from_a_word_processor():
    assert parse("(5 \u2013 1) \u00d7 1e\u22122 \u00f7 2 + (1 \u2264 2)").value == 1.02
