"""`evaluated` reads every table that a fit reads, and every export of ours."""

import enum
import json
import math
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

from pso_core import Choice, InputError, Integer, Optimizer, Real, minimize, pareto
from pso_core.files.notices import DataWarning
from pso_core.runs import earlier_tables
from pso_core.space.space import Space

NAN = math.nan
BOX = {"w": (0, 10)}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def taken(given, bounds=BOX):
    """A row for each point that a run begins with: its entries, and its value or None."""
    earlier = Optimizer(bounds, evaluated=given)._run.settings.evaluated
    rows = np.column_stack([earlier.x, earlier.fun]).tolist() if earlier else []
    return [[*row[:-1], None if math.isnan(row[-1]) else row[-1]] for row in rows]


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "runs.csv").write_text(text, encoding="utf-8")
        return path

    return save


ROWS = [[1.5, 950], [2.25, 12500], [3, None]]
COLUMNS = {"fun": [950.0, 12500.0, NAN], "note": ["a", "b", "c"], "w": [1.5, 2.25, 3]}


@pytest.mark.parametrize(
    "text",
    [
        "w\tfun\n1.5\t950\n2.25\t12,500\n3\t\n",
        "w;fun\n1,5;950\n2,25;12.500\n3;NA\n",
        "w;fun\n1,5;950\n2.25;12500\n3;inf\n",
        "sep=:\nw:fun\n1.5:950\n2.25:1_2500\n3:-Infinity\n",
        "Runs of May\n\nw,fun\nmm,kg\n1.5,950\n2.25,12500\n3,1e999\n",
        "w fun\n1.5 950\n2.25 12500\n3 ***\n",
        'w,fun,failure\n1.5,950,\n2.25,12500,\n3,,"got\n1,2,3\n4,5,6"\n',
        "w,fun,Failure\n1.5,950,\n2.25,12500,\n3,,range: too far\n",
    ],
)
def test_text_is_read_as_for_a_fit_and_failed_points_are_kept(saved, text):
    assert taken(saved(text)) == ROWS


def test_every_kind_of_table_is_taken(tmp_path):
    frame = pd.DataFrame(COLUMNS)
    frame.to_excel(tmp_path / "runs.xlsx", startrow=2)
    records = frame.to_records()
    for given in (COLUMNS, frame, pl.DataFrame(COLUMNS).lazy(), records, tmp_path / "runs.xlsx"):
        assert taken(given) == ROWS
    assert taken({"x": np.eye(2), "fun": [3, 4]}, [(0, 1)] * 2) == [[1, 0, 3], [0, 1, 4]]
    vectors = pd.DataFrame({"v": [[1, 0]], "fun": [3]})
    assert taken(vectors, {"v": Real(0, 1, size=2)}) == [[1, 0, 3]]


@pytest.mark.parametrize(
    ("text", "rows", "notice"),
    [
        ("W (mm),fun [kg]\n1,2\n", [[1, 2]], "'w' is the column 'W"),
        ("w;fun\n1.125;2.250\n2;3.500\n", [[1.125, 2.25], [2, 3.5]], "read as a fraction"),
        ("w,fun\n1,2\n,3\n", [[1, 2]], "1 row with a missing value: line 3"),
        ("n,w,fun\na,1,2\nb,3,4\nMean,2,3\n", [[1, 2], [3, 4]], "1 summary row"),
    ],
)
def test_what_is_interpreted_is_reported(saved, text, rows, notice):
    with pytest.warns(DataWarning, match=notice):
        assert taken(saved(text)) == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("w\tfun\n1\t950\n2\t12,500\n", "'12,500' could be a fraction or thousands"),
        ('w,fun\n1,"12,500"\n', "could be a fraction or thousands"),
        ("v,fun\n1,2\n", "unknown name 'w'"),
        ("w,cost\n1,2\n", "no column 'fun'"),
        ("1,2\n3,4\n", "no header with the names"),
        ("w,fun\n1,2\n2,crashed\n", "line 3, column 'fun': 'crashed' is not a number"),
        ("w,fun\n1,1:30:00\n", "holds clock times.*give it as numbers$"),
        ("w,fun,failure\n1,200,\n2,3", "line 3: has 2 fields"),
        ('w,fun,failure\n1,,"oh\n2,3,\n', "a quote is not closed"),
    ],
)
def test_what_would_be_a_guess_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        taken(saved(text))


def test_a_table_may_have_no_rows_or_no_results(saved):
    kinds = {"kind": Choice(["a", "b"])}
    assert taken(saved("w,fun\n")) == taken(pd.DataFrame(columns=["w", "fun"])) == []
    assert taken(saved("kind,fun\nb,\na,inf\n"), kinds) == [[1, None], [0, None]]


def test_a_first_row_with_a_spoilt_result_does_not_pass_silently_for_units(saved):
    kinds = {"kind": Choice(["a", "b"])}
    assert taken(saved("kind,fun\n-,kg\nb,2\n"), kinds) == [[1, 2]]
    with pytest.warns(DataWarning, match="1 row of units: line 2"):
        assert taken(saved("kind,fun\na,crashed\nb,2\n"), kinds) == [[1, 2]]


def test_the_limit_is_not_that_of_data(saved, monkeypatch):
    assert earlier_tables.LARGEST_FILE == 256 * 2**20
    monkeypatch.setattr(earlier_tables, "LARGEST_FILE", 5)
    with pytest.raises(InputError, match="limit of 5 bytes"):
        taken(saved("w,fun\n1,2\n"))


def test_a_column_of_an_export_does_not_pass_for_a_variable(saved):
    assert taken(saved("seconds,fun\n1,2\n"), {"seconds": (0, 9)}) == [[1, 2]]
    with pytest.raises(InputError, match="unknown name 'params.seconds'"):
        taken(saved("w,fun,seconds,worker,failure\n1,2,3,,\n"), {"seconds": (0, 9)})


Color = enum.Enum("Color", "RED BLUE")
CHOICES = [
    ["mean", "Total", "max", "#1", "# 2", "#", "=a", "-b", 'c,"d"', "e\nf", " g ", "***"],
    [None, "none", "l1"],
    [None, *np.arange(2, 5)],
    [None, -1, 1 / 3, True],
    [(n, n / 7) for n in np.array([16, 32])],
    ["007", "1.50", "2"],
    ["a", "A"],
    [True, False],
    [*Color],
    [np.sin, json.loads],
    np.logspace(-4, 0, 9),
    np.arange(-1, 1, 0.1, np.float32),
]


@pytest.mark.parametrize("values", CHOICES, ids=range(len(CHOICES)))
@pytest.mark.parametrize("names", [("#c", "=w", "id"), ("T", "t", "fun")])
def test_every_export_reads_back_whole(tmp_path, values, names):
    variables = Choice(values), Real(1 / 3, 2 / 3, size=2), Integer(0, 3)
    bounds = dict(zip(names, variables, strict=True))
    starts = [dict(zip(names, (v, [1 / 3, 2 / 3], 1), strict=True)) for v in values]
    record = minimize(
        lambda p: 1 / p[names[2]], bounds, x0=starts, on_error="skip", record=True,
        algorithm="pso", max_evaluations=30, seed=1,
    ).evaluations  # fmt: skip
    frame, paths = record.to_frame(), [tmp_path / name for name in ("a.csv", "b.csv", "c.xlsx")]
    record.to_csv(paths[0])
    frame.to_csv(paths[1], float_format="%.15g")
    retyped = pd.read_csv(paths[0], keep_default_na=False)
    retyped.to_excel(paths[2])
    for given in (*paths, frame, retyped):
        expected = np.column_stack([record.x, record.fun])
        np.testing.assert_allclose(np.array(taken(given, bounds), float), expected, rtol=1e-12)


def test_choices_that_differ_only_in_kind_stay_apart(tmp_path):
    bounds = {"c": Choice([1, "1", 1.0, None, "None"])}
    record = minimize(lambda p: 0, bounds, record=True, seed=1).evaluations
    record.to_csv(tmp_path / "a.csv")
    for given in (tmp_path / "a.csv", record.to_frame()):
        assert taken(given, bounds) == taken(record, bounds)


def test_a_choice_that_pandas_took_for_missing_is_found_again(saved):
    bounds, path = {"c": Choice(["EU", "NA"])}, saved("c,fun\nNA,1\nEU,2\n")
    assert taken(path, bounds) == [[1, 1], [0, 2]]
    with pytest.warns(DataWarning, match="empty cells are taken as 'NA'"):
        assert taken(pd.read_csv(path), bounds) == [[1, 1], [0, 2]]


def test_an_unknown_choice_is_named(saved):
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert taken(saved("c,fun\nb,1\nz,2\n"), {"c": Choice(["a", "b"])}) == [[1, 1]]
    assert "'z' is no choice of 'c'" in str(caught[0].message)


@pytest.mark.parametrize(
    ("values", "given", "place"),
    [
        (np.arange(0, 1, 0.1), 0.3, 3),
        (np.arange(-1, 1, 0.1), 0, 10),
        (np.logspace(-4, 0, 9), 0.000316228, 1),
        ([0.1, 0.2], np.float32(0.2), 1),
        ([0.1, 0.2], "0,2", 1),
        ([None, 2, 3], 2.0, 1),
        (["l1", None], NAN, 1),
        (["l1", None], pd.NA, 1),
        ([None, 2], "np.int64(2)", 1),
        ([(1, 2), (3, 0.1 + 0.2)], [3, 0.3], 1),
        ([False, True], "TRUE", 1),
        ([0.1, 0.3], 0.3000002, None),
        ([10**6, 10**7], 10**6 + 1, None),
        ([1e9, 1e9 + 0.5], 1e9 + 0.2, None),
        (["ab", "AB"], "Ab", None),
        (["a", "b"], None, None),
    ],
)
def test_a_start_may_spell_a_choice_as_other_programs_do(values, given, place):
    space = Space.of({"c": Choice(values)})
    for x0 in ({"c": given}, pd.Series({"c": given}, dtype=object)):
        if place is None:
            with pytest.raises(InputError, match="is no choice|outside the bounds"):
                space.points("x0", x0)
        else:
            assert space.encode(space.points("x0", x0)) == place


@pytest.mark.parametrize("objectives", [2, ["w", "=cost"]])
@pytest.mark.parametrize("bounds", [[(0, 1)] * 2, {"w": (0, 1), "c": Choice([None, (1, 2)])}])
def test_a_front_reads_back_whole(tmp_path, objectives, bounds):
    def costs(p):
        w = p["w"] if isinstance(p, dict) else p[0]
        return w, 1 - w

    front = pareto(costs, bounds, objectives=objectives, max_evaluations=20, seed=1)
    front.to_csv(tmp_path / "a.csv")
    (tmp_path / "a.json").write_text(json.dumps(front.to_dict()))
    for given in (tmp_path / "a.csv", tmp_path / "a.json", front.to_frame(), front):
        again = pareto(
            lambda p: (9, 9), bounds, objectives=objectives, evaluated=given, max_evaluations=1
        )
        assert (again.x.tolist(), again.fun.tolist()) == (front.x.tolist(), front.fun.tolist())


def test_points_go_by_their_labels_and_none_is_replaced():
    frame = pd.DataFrame({"v[1]": [1.0, 2.0], "fun": [5.0, 6.0], "v[0]": [3.0, 4.0]})
    assert taken((frame, frame.fun), {"v": Real(0, 9, size=2)}) == [[3, 1, 5], [4, 2, 6]]
    frame = pd.DataFrame({"a": [1.0, 2.0], "fun": [3.0, 4.0]})
    for given in (frame, (frame, frame.fun)):
        with pytest.raises(InputError, match="evaluated: unknown name 'b'"):
            taken(given, {"a": (0, 9), "b": (0, 9)})
    with pytest.raises(InputError, match="different orders"):
        taken((frame, frame.fun[::-1]), {"a": (0, 9)})
    with pytest.warns(UserWarning, match="paired by position"):
        taken((frame, frame.fun.set_axis([1, 2])), {"a": (0, 9)})


def test_a_servers_export_has_the_choices_as_they_were_given(client, tmp_path):
    bounds = {"c": Choice([None, np.int64(2), (np.int64(3), np.float64(0.5))]), "w": (0, 1)}
    job, seen = client.submit(None, bounds, max_evaluations=30, seed=1), set()
    client.job(job.id).work(lambda p: seen.add(p["c"]) or p["w"])
    (record := client.job(job.id).evaluations()).to_csv(tmp_path / "a.csv")
    assert seen == {None, 2, (3, 0.5)}
    assert taken(tmp_path / "a.csv", bounds) == np.c_[record.x, record.fun].tolist()
    assert len(client.submit(None, bounds, evaluated=record.to_frame()).spec().evaluated) == 30
