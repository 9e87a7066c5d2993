"""Workbooks, as spreadsheets and programs save them and as results are written."""

import dataclasses
import datetime
import re
import zipfile

import cases
import numpy as np
import openpyxl
import pandas as pd
import pytest

import argrde_jax as ar
from argrde_jax.tables.fronts import read_fronts
from argrde_jax.tables.points import read_points

FRONT = [["cost", "mass"], [2, 8], [8, 2]]
SCORE = (2, 28)  # its points, and the area up to (10, 10)


def saved(*sheets, hidden=None, merged=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for k, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Sheet {k + 1}")
        sheet.sheet_state = "hidden" if k == hidden else "visible"
        for row in rows:
            sheet.append(row)
    if merged:
        sheet.merge_cells(merged)
    book.save("book.xlsx")
    return "book.xlsx"


@pytest.mark.parametrize(
    "rows",
    [
        FRONT,
        FRONT[1:],
        [["Results", None], ["Made on", datetime.date(2024, 5, 1)], [], *FRONT],
        [[], *([None, *row] for row in FRONT)],
        [*FRONT[:2], [], FRONT[2], [None, None], [], ["Checked, and found right"]],
        [["Cost\n(EUR)", "when", "Mass"], ["2,0", datetime.date(2024, 5, 1), "8"], [8, None, 2]],
        [["name", *FRONT[0]], ["a", 2, 8], ["b", 8, 2], ["c", "#N/A", 1], ["Total", 10, 11]],
        [[*FRONT[0], "feasible"], [2, 8, True], [1, 1, False], [8, 2, True]],
    ],
)
def test_a_sheet_scores_as_its_points_do(score, rows):
    assert score(saved(rows)) == ([SCORE], "")


def test_the_sheet_is_the_one_with_numbers_or_must_be_named(score):
    other = [["cost", "mass"], [5, 5]]
    assert score(saved([["Read me"]], other, FRONT, hidden=1))[0] == [SCORE]
    assert "sheets Sheet 1, Sheet 2; name one, as in book.xlsx:" in score(saved(other, FRONT))[1]
    assert score("book.xlsx:Sheet 2")[0] == [SCORE]
    assert "sheets Sheet 1, Sheet 2" in score("book.xlsx:Sheet 3")[1]


def test_a_first_row_0_1_is_a_header_only_above_an_index(score):
    for rows in ([[0.02, 1 - 0.02**0.5]], [[0.5, 0.5], [1, 0]]):
        assert "line 1 may be a header or a point" in score(saved([[0, 1], *rows]))[1]
    pd.DataFrame(FRONT[1:]).to_excel("pandas.xlsx")
    assert score("pandas.xlsx")[0] == [SCORE]
    assert score(saved([FRONT[0], [0, 1]]))[0] == [(1, 90)]


def test_merged_cells_and_headings_tell_runs_apart(score):
    rows = [["run", *FRONT[0]], ["ga", 2, 8], [None, 8, 2], ["de", 5, 5]]
    assert score(saved(rows, merged="A2:A3"))[0] == [SCORE, (1, 25)]
    assert score(saved([*FRONT, [], ["Run 2"], [5, 5]]))[0] == [SCORE, (1, 25)]


def test_a_formula_gives_its_saved_value_and_is_refused_without_one(score):
    assert "cell B3 of book.xlsx has no value" in score(saved([*FRONT[:2], [8, "=A2"]]))[1]
    for value in (b"0", b"2"):  # as XlsxWriter leaves it, and as a spreadsheet program saves it
        with zipfile.ZipFile("book.xlsx") as source, zipfile.ZipFile("later.xlsx", "w") as later:
            for name in source.namelist():
                later.writestr(
                    name, re.sub(rb"<v ?/>|<v></v>", b"<v>%b</v>" % value, source.read(name))
                )
        assert score("later.xlsx")[0] == ([SCORE] if value == b"2" else [])


def test_errors_name_the_row_or_the_damage(file, score):
    assert "line 4, column 2 holds '#DIV/0!'" in score(saved([[], *FRONT[:2], [8, "#DIV/0!"]]))[1]
    with open("book.xlsx", "rb") as book:
        assert "not a readable workbook" in score(file(book.read()[:-30]))[1]


def test_a_result_reads_back_to_the_last_bit_and_its_names_stay_text(file):
    stored, names = ar.load(cases.STORED / "result.npz"), ["=1+1", "+a", "#N/A", "007"]
    x = np.random.default_rng(0).random(stored.x.shape)
    result = dataclasses.replace(stored, x=x, f=stored.f / np.float64(3), variable_names=names)
    result.to_excel("front.xlsx")
    header = next(openpyxl.load_workbook("front.xlsx").active.rows)[1:5]
    assert [(cell.value, cell.data_type) for cell in header] == [(name, "s") for name in names]
    frame = result.to_frame()
    np.testing.assert_array_equal(pd.read_excel("front.xlsx"), frame)
    variables = ar.Problem(None, [0] * 4, 1, n_obj=2, variable_names=names).variables
    np.testing.assert_array_equal(read_points("front.xlsx", variables), frame[names])
    runs = read_fronts("front.xlsx", None, None).runs.values()
    np.testing.assert_array_equal(np.vstack([run.f for run in runs]), frame[["f1", "f2"]])
    with pytest.raises(ar.InputError, match="cannot hold"):
        dataclasses.replace(result, variable_names=["\x1b", *"abc"]).to_excel("front.xlsx")
