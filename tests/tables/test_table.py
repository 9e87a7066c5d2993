import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import argrde_jax as ar
from argrde_jax.tables import csv_text, read_table

EXPECTED = [[0.5, -1.25], [3, 4e-5]]


def read(tmp_path, content, width=None):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, width)


@pytest.mark.parametrize(
    "content",
    [
        "0.5,-1.25\n3,4e-5",
        "f1,f2\r\n\r\n0.5, -1.25\r\n3, 4E-05\r\n\r\n",
        "\ufeffMy front, run 3 of 30\n\nf1;f2\n0,5;-1,25\n3;0,00004\n;\n",
        "sep=;\n0,5;-1,25;\n3;4,0e-5;\n",
        "f1\tf2\r0,5\t-1,25\r3\t4e-5\r".encode("utf-16"),
        "0.5\t-1.25\n3\t4e-5\n".encode("utf-16-be"),
        "coût,poids\n0.5,-1.25\n3,4e-5\n".encode("cp1252"),
        "% MATLAB\n   5.0000000e-01  -1.2500000e+00\n   3.0000000e+00   4.0000000D-05\n",
        "# f1 f2\n.5 \u22121.25\n+3. 4e-5\n",
        '"cost","mass"\n"0,5","-1,25"\n"3","4e-5"\n',
        "0,5 -1,25\n3,0 0,00004\n",
        ",0,1\n0,0.5,-1.25\n1,3,4e-5\n",
        "tool,a,b\nnsga2,0.5,-1.25\nnsga2,3,4e-5\n",
        "Results,,\n,f1,f2\n,0.5,-1.25\n,3,4e-5\n",
    ],
)
def test_variations_give_the_same_numbers(tmp_path, content):
    assert read(tmp_path, content).values.tolist() == EXPECTED


@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False)] * 3), min_size=1),
    st.sampled_from([",.", ";,", "\t,", " ."]),
)
def test_what_pandas_writes_is_read_exactly(tmp_path, rows, marks):
    text = pd.DataFrame(rows, columns=list("abc")).to_csv(
        sep=marks[0], decimal=marks[1], index=False
    )
    table = read(tmp_path, text)
    assert table.names == list("abc") and table.values.tolist() == list(map(list, rows))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no numbers"),
        ("f1,f2\n", "no numbers"),
        ("0.1,0.2\n0.3\n0.4,0.5\n", "line 2 has 1 value"),
        ("0.1,oops\n0.3,0.4\n", "line 1, column 2 holds 'oops'"),
        ("NA,0.2\n0.3,0.4\n", "line 1, column 1 holds 'NA'"),
        ("0.1,0.2\n,0.4\n", "line 2, column 1"),
        ("1,5\n2,25\n", "ambiguous"),
        ("1,234\t5\n2,500\t6\n", "decimals or thousands"),
        ("0,1,2\n0.5,0.5,0.5\n", "header or a point"),
        (b"PK\x03\x04 a workbook", "not a text file"),
        (b"\x93NUMPY\x01", "not a readable array"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, content, message):
    with pytest.raises(ar.InputError, match=message):
        read(tmp_path, content)


def test_the_expected_width_settles_a_comma(tmp_path):
    assert read(tmp_path, "1,5\n2,25\n", 1).values.tolist() == [[1.5], [2.25]]
    assert read(tmp_path, "1,5\n2,25\n", 2).values.tolist() == [[1, 5], [2, 25]]


def test_a_title_with_a_comma_does_not_settle_one(tmp_path):
    assert read(tmp_path, "Mine, final\ncost\n1,5\n2,25\n", 1).values.tolist() == [[1.5], [2.25]]


@pytest.mark.parametrize("row", ['"1,800.25",2.5', "1.800,25;2,5", "1\xa0800,25\t2,5"])
def test_marks_between_thousands_are_read_before_a_decimal_mark(tmp_path, row):
    assert read(tmp_path, row).values.tolist() == [[1800.25, 2.5]]
    assert read(tmp_path, "1,800.25").values.tolist() == [[1, 800.25]]


def test_columns_are_found_by_name_and_never_guessed(tmp_path):
    table = read(tmp_path, "seed,F2,f1\n0,2.5,1.5\n")
    assert table.select(["f1", "f2"]).tolist() == [[1.5, 2.5]]
    with pytest.raises(ar.InputError, match="has the columns seed, F2, f1"):
        table.select(["x1", "x2", "x3"])


def test_npy_is_read_without_pickle(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(EXPECTED))
    assert read_table(tmp_path / "a.npy").values.tolist() == EXPECTED
    np.save(tmp_path / "b.npy", np.array([{}]))
    with pytest.raises(ar.InputError, match="not a readable array"):
        read_table(tmp_path / "b.npy")


def test_names_do_not_become_spreadsheet_formulas():
    assert csv_text([["+a", "-b", "@c", "d="]]) == "'+a,'-b,'@c,d=\n"
    assert csv_text([["=1+1", "a,b", -2.5]]) == '\'=1+1,"a,b",-2.5\n'


@pytest.mark.parametrize("text", ["f1,f2\n#DIV/0!,2\n3,4\n", "about 1\t2\n3\t4\n5\t6\n"])
def test_a_damaged_row_is_not_taken_for_a_comment_or_a_title(tmp_path, text):
    (tmp_path / "t").write_text(text)
    with pytest.raises(ValueError, match=r"column 1 holds .* not a number"):
        read_table(tmp_path / "t")


@pytest.mark.parametrize(
    "content",
    [
        "Results, 2024\n0.5,-1.25\n3,4e-5\n",
        "Results, 2024\nf1,f2\n0.5,-1.25\n3,4e-5\n",
        "2024\nf1,f2\n0.5,-1.25\n3,4e-5\n",
        "Results, 2024\ntool,a,b\nga,0.5,-1.25\nga,3,4e-5\n",
        "Run 3 of 30\nga 0.5 -1.25\nga 3 4e-5\n",
        "Results, 2024\nga,0.5,-1.25\nga,3,4e-5\n",
        "Results, May 2024\n0,1\n0.5,-1.25\n3.0,4e-05\n",
        "2024 results\n0.5 -1.25\n3 4e-5\n",
        "30 runs of NSGA-II\n0.5 -1.25\n3 4e-5\n",
        "seed,42\npopulation,100\nbudget,5000\n\nf1,f2\n0.5,-1.25\n3,4e-5\n",
        "f1,f2\n(kg),(m)\n0.5,-1.25\n3,4e-5\n",
        "size,error\n0.5,-1.25\n3,4e-5\n",
        "f1,f2\n0.5,-1.25\n3,4e-5\n\nMade on 1 May 2024 at noon\n",
        "when\tf1\tf2\n1 May 2024\t0.5\t-1.25\n13 May 2024\t3\t4e-5\n",
        "when;f1;f2\n01.05.2024;0,5;-1,25\n13.05.2024;3;4e-5\n",
        'f1,note,f2\n0.5,"two\n\nlines, 7",-1.25\n3,,4e-5\n',
        "f1,f2,note\n0.5,-1.25,best\n3,4e-5\n",
        "name,f1,f2\na,0.5,-1.25\nb,3,4e-5\nTotal,3.5,-1.24996\nMean,1.75,-0.62\n",
        "0.5 -1.25\n3 4e-5\n-----\nSum 3.5 -1.25\n",
        "| f1 | f2 |\n|---|---|\n| 0.5 | -1.25 |\n| 3 | 4e-5 |\n",
        '"a" "b"\n"1" 0.5 -1.25\n"2" 3 4e-5\n',
        pd.DataFrame(EXPECTED).to_csv(index=False),
        pd.DataFrame(EXPECTED, columns=["a", "b"]).to_string(),
    ],
)
def test_what_surrounds_the_numbers_is_left_out(tmp_path, content):
    assert read(tmp_path, content).values.tolist() == EXPECTED


def test_under_a_header_an_empty_cell_is_nan(tmp_path):
    frame = pd.DataFrame({"a": [np.nan, 1.5], "b": [2.5, np.nan]})
    np.testing.assert_array_equal(read(tmp_path, frame.to_csv()).values, frame)


@pytest.mark.parametrize("content", ["0,1\n0.5,0.5\n1,0\n", "0,1\n1,0\n", "0 1\n0.25 0.5\n"])
def test_a_front_may_begin_with_the_point_0_1(tmp_path, content):
    with pytest.warns(UserWarning, match="read as a point"):
        values = read(tmp_path, content, 2).values
    assert values.tolist() == np.loadtxt(content.replace(",", " ").splitlines()).tolist()


def test_the_fields_of_an_npy_file_are_its_names(tmp_path):
    np.save(tmp_path / "a.npy", np.array([(1.5, 2)], [("f2", float), ("f1", int)]))
    assert read_table(tmp_path / "a.npy").select(["f1", "f2"]).tolist() == [[2, 1.5]]
