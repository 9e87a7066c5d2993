"""Dialects, encodings and kinds of file, as `argrde score` meets them."""

import gzip
import io
import json
import pickle
import re
import zipfile

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

import argrde_jax as ar
from argrde_jax.cli import main
from argrde_jax.tables import csv_text
from argrde_jax.tables.fronts import read_fronts

EXPECTED = [[0.5, -1.25], [3, 4e-5]]


@pytest.fixture
def holds(file, capsys):
    """Whether `argrde score --reference` finds just these points in a file."""

    def check(content, points):
        np.save("points.npy", points[:1])
        capsys.readouterr()
        assert main(["score", "points.npy", "--reference", file(content), "--json"]) == 0
        mean_distance = np.linalg.norm(np.subtract(points, points[0]), axis=1).mean()
        scores = json.loads(capsys.readouterr().out)
        return scores["gd"] == 0 and scores["igd"] == pytest.approx(mean_distance, rel=1e-12)

    return check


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
def test_dialects_and_encodings_give_the_same_numbers(holds, content):
    assert holds(content, EXPECTED)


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
        "file,f1,f2\n//server/a.dat,0.5,-1.25\nb.dat,3,4e-5\n",
        "size,error\n0.5,-1.25\n3,4e-5\n",
        "f1,f2\n0.5,-1.25\n3,4e-5\n\nMade on 1 May 2024 at noon\n",
        "when\tf1\tf2\n1 May 2024\t0.5\t-1.25\n13 May 2024\t3\t4e-5\n",
        "when;f1;f2\n01.05.2024;0,5;-1,25\n13.05.2024;3;4e-5\n",
        'f1,note,f2\n0.5,"two\n\nlines, 7",-1.25\n3,,4e-5\n',
        'f1,note,f2\r\n0.5,"two\r\n\r\nlines, 7",-1.25\r\n3,,4e-5\r\n',
        "f1,f2\r\n0.5,-1.25\r3,4e-5\n",
        "f1,f2,note\n0.5,-1.25,best\n3,4e-5\n",
        "name,f1,f2\na,0.5,-1.25\nb,3,4e-5\nTotal,3.5,-1.24996\nMean,1.75,-0.62\n",
        "0.5 -1.25\n3 4e-5\n-----\nSum 3.5 -1.25\n",
        "| f1 | f2 |\n|---|---|\n| 0.5 | -1.25 |\n| 3 | 4e-5 |\n",
        '"a" "b"\n"1" 0.5 -1.25\n"2" 3 4e-5\n',
        pd.DataFrame(EXPECTED).to_csv(index=False),
        pd.DataFrame(EXPECTED, columns=["a", "b"]).to_string(),
    ],
)
def test_what_surrounds_the_numbers_is_left_out(holds, content):
    assert holds(content, EXPECTED)


@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False)] * 3), min_size=1, max_size=3),
    st.sampled_from([",.", ";,", "\t,", " ."]),
    st.sampled_from(["", "\nMade by hand\n"]),  # a footnote makes its column one of text
)
def test_what_pandas_writes_is_read_exactly(file, rows, marks, footnote):
    frame = pd.DataFrame([(0.5, 0.5, 0.5), *rows][::-1], columns=list("abc"))
    text = frame.to_csv(sep=marks[0], decimal=marks[1], index=False)
    fronts = read_fronts(file(text + footnote), None, None)
    assert fronts.names == list("abc") and fronts.runs["t"].f.tolist() == frame.values.tolist()


@given(
    st.lists(st.sampled_from(["°C", "µm", "in €", "Maß", "coût", "é"]), min_size=2, max_size=2),
    st.sampled_from(["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]),
    st.integers(0, 99),
)
def test_names_survive_each_encoding(file, names, encoding, value):
    path = file(f"{names[0]};{names[1]}\n1.5;{value}\n".encode(encoding))
    assert read_fronts(path, None, None).names == names


@pytest.mark.parametrize(
    ("last", "points", "words"),
    [
        ("0,5;0,5", [301], ""),
        ("# run 2\n0,5;0,5", [300, 1], ""),
        ("failed;\n\nMade by hand; see 3; and 4", [300], ""),
        ("0,5;0.5", [], "line 302, column 1 holds '0,5'"),
        ("1;2;3", [], "line 302 has 3 value"),
        ("1", [], "line 302 has 1 value"),
    ],
)
def test_lines_far_below_the_first_ones(file, score, last, points, words):
    scores, message = score(file("a;b\n" + "2;8\n" * 300 + last))
    assert [count for count, _ in scores] == points and words in message


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no numbers"),
        ("f1,f2\n", "no numbers"),
        ("0.1,0.2\n0.3\n0.4,0.5\n", "line 2 has 1 value"),
        ("0.1,oops\n0.3,0.4\n", "line 1, column 2 holds 'oops'"),
        ("f1,f2\n#DIV/0!,2\n3,4\n", "line 2, column 1 holds .* not a number"),
        ("about 1\t2\n3\t4\n5\t6\n", "line 1, column 1 holds .* not a number"),
        ("1,5\n2,25\n", "ambiguous"),
        ("1,234\t5\n2,500\t6\n", "decimals or thousands"),
        ("0,1,2\n0.5,0.5,0.5\n", "header or a point"),
        ("0;1\n1;0\n", "header or a point"),
        ('a,b,note\n1,2,"\n3,4,"\n5,6,\n', "quotation mark"),
        ("a,b\n1,2\0\n", "NUL"),
        (b"\x93NUMPY\x01", "not a readable array"),
    ],
)
def test_what_cannot_be_read_is_named(file, score, content, words):
    scores, message = score(file(content), ref_point="10")
    assert not scores and re.search(words, message)


def test_text_at_the_end_of_a_long_column_leaves_its_numbers_as_they_are(file):
    rows = "-0,1;2\nNaN;1\n" + "1e-3;7,25\n" * 300_000  # more than pandas types in one go
    (run,) = read_fronts(file(f"a;b\n{rows}failed;\n"), None, None).runs.values()
    expected = [[-0.1, 2], [np.nan, 1], *[[1e-3, 7.25]] * 300_000, [np.nan] * 2]
    np.testing.assert_array_equal(run.f, expected)


def _zip(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("front.csv", "2,8\n")


def _picture(format):
    return lambda file: matplotlib.figure.Figure((0.1, 0.1)).savefig(file, format=format)


@pytest.mark.parametrize(
    ("kind", "write"),
    [
        ("JSON", lambda file: file.write(json.dumps([{"objectives": [2, 8]}], indent=1).encode())),
        ("JSON", lambda file: file.write(json.dumps(EXPECTED).encode("utf-16"))),
        ("JSON", lambda file: pd.DataFrame(EXPECTED).to_json(file, orient="records", lines=True)),
        ("HTML", lambda file: file.write(pd.DataFrame(EXPECTED).to_html().encode())),
        ("a pickle", lambda file: pickle.dump(EXPECTED, file)),
        ("a NumPy archive", lambda file: np.savez(file, f=EXPECTED)),
        ("a MATLAB file", lambda file: scipy.io.savemat(file, {"f": EXPECTED})),
        ("a Parquet file", lambda file: file.write(b"PAR1\x15\x04\0\0\0PAR1")),
        ("a zip archive", _zip),
        ("gzip", lambda file: file.write(gzip.compress(b"2,8\n"))),
        ("a PDF document", _picture("pdf")),
        ("an image", _picture("png")),
        ("an image", _picture("jpg")),
    ],
)
def test_a_file_of_another_kind_is_refused_by_name(file, score, kind, write):
    write(content := io.BytesIO())
    scores, message = score(file(content.getvalue()))
    assert not scores and kind in message


def test_a_study_file_that_is_no_text_is_refused_by_name(file):
    with pytest.raises(ar.InputError, match="t is a pickle"):
        ar.run_study(file(pickle.dumps({"seeds": 3})), "study")


def test_the_expected_width_settles_a_comma(file, holds):
    assert holds("1,5\n2,25\n", [[1.5], [2.25]])
    assert holds("1,5\n2,25\n", [[1, 5], [2, 25]])
    assert holds("Mine, final\ncost\n1,5\n2,25\n", [[1.5], [2.25]])
    assert holds("cost state\n1,5 ok\n2,25 ok\n", [[1.5], [2.25]])
    assert holds(",cost\n# run 1\n0,5\n1,25\n", [[5], [25]])


def test_a_column_number_does_not_settle_a_comma(file, score):
    assert "ambiguous" in score(file("1,5\n2,25\n"), "--columns", "1", ref_point="10")[1]


@pytest.mark.parametrize("row", ['"1,800.25",2.5', "1.800,25;2,5", "1\xa0800,25\t2,5"])
def test_marks_between_thousands_are_read_before_a_decimal_mark(holds, row):
    assert holds(row, [[1800.25, 2.5]])
    assert holds("1,800.25", [[1, 800.25]])


@pytest.mark.parametrize("content", ["0,1\n0.5,0.5\n1,0\n", "0 1\n0.25 0.5\n"])
def test_a_front_may_begin_with_the_point_0_1(holds, content):
    assert holds(content, np.loadtxt(content.replace(",", " ").splitlines()))


def test_npy_is_read_without_pickle_and_its_fields_are_names(file, score):
    np.save("a.npy", np.asfortranarray([[2, 8], [8, 2]]).astype(">f4"))
    np.save("b.npy", np.array([(8, 7.5), (1, 9)], [("f2", int), ("f1", float)]))
    np.save("c.npy", np.array([{}]))
    assert score("a.npy")[0] == [(2, 28)] and score("b.npy", ref_point="10,9")[0] == [(2, 9.5)]
    assert "not a readable array" in score("c.npy")[1]


def test_names_do_not_become_spreadsheet_formulas():
    assert csv_text([["+a", "-b", "@c", "d="]]) == "'+a,'-b,'@c,d=\n"
    assert csv_text([["=1+1", "a,b", -2.5]]) == '\'=1+1,"a,b",-2.5\n'
