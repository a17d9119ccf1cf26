"""Tables whose columns could be misjudged. Each is read right, or refused with an option that reads it right.

All are made up here, from the same sixteen units.
"""

import datetime as dt
import io
import re
import shlex

import arff
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest

import gpustat

LIFE = np.array([412, 35, 977, 150, 1208, 640, 88, 731, 1490, 266, 523, 1033, 59, 845, 318, 1377])
FAILED = np.array([1, 1, 0, 1, 0, 1, 1, 1, 0, 1, 0, 1, 1, 0, 1, 1], dtype=bool)
ENTRY = (LIFE * np.resize([0.8, 0.1, 0.5, 0.9, 0.3], 16)).astype(int)
BEGAN = [dt.date(2019, 1, 14) + dt.timedelta(days=37 * k) for k in range(16)]
ENDED = [day + dt.timedelta(days=int(life)) for day, life in zip(BEGAN, LIFE, strict=True)]
PLAIN = {"time": LIFE, "status": FAILED * 1}
RPM = np.resize([5400, 7200, 10000, 15000, 5900, 4200, 3600], 16)


def polars():
    return pytest.importorskip("polars")


def csv(columns):
    return pd.DataFrame({name: pd.Series(list(x), dtype=object) for name, x in columns.items()}).to_csv(
        index=False
    )


def where(mask, value, otherwise=""):
    return np.where(mask, np.asarray(value).astype(str), otherwise)


def summary(cli, table, *options):
    [row] = cli.json("test", "-", "--test", "odl", "--reps", 99, "--rounding", "none", *options, stdin=table)[
        "rows"
    ]
    return row["n"], row["events"], pytest.approx(row["mean_life"])


RIGHT = 16, 11, LIFE.sum() / 11
LATE = 16, 11, (LIFE - ENTRY).sum() / 11
BULK = np.where(FAILED, 12, 400)
MONTHS_IN_DAYS = 31 + sum((dt.date(2021, 1, 1) - dt.date(2019, k % 12 + 1, 1)).days for k in range(16))
OTHER_END = {"rfs_days": LIFE, "recurred": FAILED * 1}
# The table, the options given at first, the cause named, and what following the suggestion must give.
ASKED = {
    "dates beside a covariate": (
        {"fitted": BEGAN, "taken_out": ENDED, "rpm": RPM, "failed": FAILED * 1},
        "",
        "Dates are not lifetimes",
        RIGHT,
    ),
    "suspensions in a second column": (
        {"Cycles to failure": LIFE[FAILED], "Unfailed": LIFE[~FAILED]},
        "",
        "second column of times",
        RIGHT,
    ),
    "survivors' times beside blanks": (
        {"days_to_event": where(FAILED, LIFE), "days_followed": where(~FAILED, LIFE), "dead": FAILED * 1},
        "--time days_to_event --drop-missing",
        "every one of those rows is censored",
        RIGHT,
    ),
    "blank means censored": (
        {"hours": LIFE, "failure": where(FAILED, 1)},
        "--drop-missing",
        "If the blanks are the survivors",
        RIGHT,
    ),
    "a date of failure": ({"km": LIFE, "broke on": where(FAILED, ENDED)}, "", "blank in some rows", RIGHT),
    "another endpoint's status": (
        {**OTHER_END, "os_days": LIFE + 90 * FAILED, "death": np.arange(16) % 3 // 2},
        "--time rfs_days",
        "several times",
        RIGHT,
    ),
    "two endpoints for each unit": (
        {
            "patient": [*range(101, 117)] * 2,
            "outcome_type": ["A"] * 16 + ["B"] * 16,
            "time": [*LIFE, *LIFE + 7],
            "status": [*FAILED * 1] * 2,
        },
        "",
        "'patient' repeats",
        RIGHT,
    ),
    "dates as months": (
        {
            "from": [f"2019-{k % 12 + 1:02}" for k in range(16)],
            "to": ["2021-01"] * 15 + ["2021-02"],
            "load": RPM,
        },
        "",
        "Dates are not lifetimes",
        (16, 16, MONTHS_IN_DAYS / 16),
    ),
    "dates as digits": (
        {
            "dx": [f"{d:%Y%m%d}" for d in BEGAN],
            "fu": [f"{d:%Y%m%d}" for d in ENDED],
            "rpm": RPM,
            "dead": FAILED * 1,
        },
        "",
        "Dates are not lifetimes",
        RIGHT,
    ),
    "a part for failures only": (
        {"cycles": LIFE, "replaced": where(FAILED, np.resize(["belt", "pump"], 16), "-")},
        "",
        "blank in some rows",
        RIGHT,
    ),
    "a named entry": ({"enter": ENTRY, **PLAIN}, "", "delayed entry", LATE),
    "an entry known only by its values": ({"odometer": ENTRY, **PLAIN}, "", "delayed entry", LATE),
    "large counts": (
        {**PLAIN, "heads": BULK},
        "",
        "may count the units",
        (BULK.sum(), 132, LIFE @ BULK / 132),
    ),
    "a life table": (
        {"month": range(1, 7), "failures": [3, 5, 2, 6, 1, 4], "lost": [1, 0, 4, 2, 3, 9]},
        "",
        "life table",
        None,
    ),
}


# Where several columns could be meant, the refusal names the option, and the user chooses from the columns.
CHOSEN = {
    "dates beside a covariate": "--start fitted --end taken_out",
    "survivors' times beside blanks": "--censored-times days_followed",
    "another endpoint's status": "--event recurred",
    "two endpoints for each unit": "--where outcome_type=A",
    "dates as months": "--start from --end to",
    "dates as digits": "--start dx --end fu",
}


@pytest.mark.parametrize("kind", ASKED)
def test_following_the_suggestion_reads_the_table_right(cli, kind):
    columns, given, cause, expected = ASKED[kind]
    refusal = cli.refusal("test", "-", *given.split(), stdin=csv(columns))
    assert cause in refusal
    assert all(f"\n  {name} " in refusal for name in columns)
    if kind in CHOSEN:
        suggested = CHOSEN[kind].split()
        assert suggested[0] in refusal
        assert " ".join(suggested[:2]) not in refusal
    else:
        suggested = shlex.split(re.search(r"(?:add|with) (--.*?)(?:\.(?: |$)| if it|;)", refusal, re.M)[1])
    if expected:
        assert summary(cli, csv(columns), *given.split(), *suggested) == expected
    else:
        row = cli.json("test", "-", "--reps", 99, *suggested, stdin=csv(columns))["rows"][0]
        assert (row["n"], row["events"], row["rounding"]) == (40, 21, "inspection")


NOT_COVERED = {
    "repairs": (
        {
            "truck": np.repeat(["T1", "T2", "T3", "T4"], 4),
            "time": np.sort(LIFE.reshape(4, 4)).ravel(),
            "status": [1, 1, 1, 0] * 4,
        },
        "Repairs of one system",
        "--unit none",
    ),
    "intervals": ({"lower": ENTRY, "upper": LIFE}, "Interval censoring with visits", "--entry none"),
    "a last inspection": (
        {"last_ok": ENTRY, "upper": LIFE},
        "Interval censoring with visits",
        "--entry none",
    ),
    "the only status is another time's": (
        {"upper": LIFE, "t_death": LIFE + 50 * FAILED, "death": np.arange(16) % 2},
        "may not be that of",
        "--event",
    ),
    "fractional weights": (
        {**PLAIN, "iptw": np.linspace(0.3, 2.9, 16)},
        "fractional weights",
        "--count none",
    ),
    "a reason for removal": (
        {"hours": LIFE, "why removed": where(FAILED, "worn", "still fitted")},
        "may be a status",
        "--event none",
    ),
}


@pytest.mark.parametrize("kind", NOT_COVERED)
def test_a_refusal_names_its_cause_and_can_be_overridden(cli, kind):
    columns, cause, override = NOT_COVERED[kind]
    given = ["--time", "upper"] * ("upper" in columns)
    refusal = cli.refusal("test", "-", *given, stdin=csv(columns))
    assert (cause in refusal, override in refusal) == (True, True)
    assert (
        summary(cli, csv(columns), *given, *override.split(), *["death"] * (override == "--event"))[0] == 16
    )


@pytest.mark.parametrize("name", ["runout", "survived", "is_alive", "suspended"])
def test_a_status_named_for_the_survivors_is_never_taken_for_failures(cli, name):
    table = csv({"hours": LIFE, name: 1 - FAILED})
    assert "--event-value" in cli.refusal("test", "-", "--event", name, stdin=table)
    assert summary(cli, table, "--event", name, "--event-value", 0) == RIGHT


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        (
            {"run time": [f"{h}:00:00" for h in LIFE], "temp": np.arange(16) * 3 + 40, "failed": FAILED * 1},
            "",
        ),
        ({"life": LIFE, "state": where(FAILED, "Fail", "Suspend")}, ""),
        ({"OS_DAYS": LIFE, "OS_STATUS": where(FAILED, "1:DECEASED", "0:LIVING")}, ""),
        ({"hours": LIFE, "out": where(~FAILED, "x")}, "--event out --blank failure"),
        ({**PLAIN, "transplant_time": where(np.arange(16) % 3 == 0, ENTRY)}, ""),
        ({"began": BEGAN, "ended": ENDED, "elapsed_days": LIFE, "observed": FAILED}, ""),
        ({"time": [*LIFE, 5], "status": [*FAILED * 1, 1], "site": ["N"] * 16 + ["S"]}, "--where site=N"),
        (
            {
                "a": [f"{d:%d/%m/%Y}" for d in BEGAN],
                "b": [f"{d:%d.%m.%Y}" for d in ENDED],
                "event": FAILED * 1,
            },
            "--start a --end b",
        ),
    ],
)
def test_tables_that_need_no_editing(cli, columns, options):
    assert summary(cli, csv(columns), *options.split()) == RIGHT


def test_day_and_month_in_doubt(cli):
    table = "in,out\n01/02/2020,03/04/2020\n02/02/2020,05/06/2020\n01/01/2020,07/08/2020\n"
    dates = "--start", "in", "--end", "out"
    assert "--dates" in cli.refusal("test", "-", *dates, stdin=table)
    assert summary(cli, table, *dates, "--dates", "dmy") == (3, 3, (62 + 124 + 219) / 3)
    assert summary(cli, table, *dates, "--dates", "mdy") == (3, 3, (62 + 94 + 189) / 3)


def test_a_printed_surv_vector(cli):
    cells = [f"{life}{' ' if failed else '+'}" for life, failed in zip(LIFE, FAILED, strict=True)]
    assert summary(cli, f" [1] {' '.join(cells[:9])}\n[10] {' '.join(cells[9:])}\n") == RIGHT


def write_excel(frame, path):
    book = openpyxl.Workbook()
    book.active.append(list(frame))
    for life, failed in frame.to_numpy().tolist():
        book.active.append([dt.timedelta(hours=life), failed])
    book.save(path)


def write_arff(frame, path):
    attributes = [(name, "NUMERIC") for name in frame]
    path.write_text(
        arff.dumps({"relation": "r", "attributes": attributes, "data": frame.to_numpy().tolist()})
    )


WRITERS = {
    "parquet": pd.DataFrame.to_parquet,
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "xlsx": write_excel,
    "arff": write_arff,
}


def assert_right(data):
    np.testing.assert_allclose(data.times, LIFE)
    assert data.events.tolist() == FAILED.tolist()


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_programs_files(suffix, tmp_path):
    WRITERS[suffix](pd.DataFrame(PLAIN), path := tmp_path / f"data.{suffix}")
    assert_right(gpustat.read_lifetimes(path))
    assert_right(gpustat.read_lifetimes(io.BytesIO(path.read_bytes())))
    if suffix != "arff":
        path.write_bytes(path.read_bytes()[:300])
        with pytest.raises(gpustat.GpustatError) as refusal:
            gpustat.read_lifetimes(path)
        assert "--encoding" not in str(refusal.value)


FRAME = pd.DataFrame({"t": LIFE, "censored": ~FAILED, "rpm": RPM})
OBJECTS = {
    "an inverted Series": lambda: (FRAME.t, ~FRAME.censored),
    "a pandas frame": lambda: (pd.DataFrame(PLAIN),),
    "a polars frame": lambda: (polars().DataFrame(PLAIN),),
    "polars Series": lambda: (polars().Series(LIFE), polars().Series(FAILED)),
    "a buffer": lambda: (io.StringIO(csv(PLAIN)),),
    "a scikit-survival array": lambda: (np.rec.fromarrays([FAILED, LIFE * 1.0], names="cens,time"),),
    "a one-column frame": lambda: (FRAME[["t"]], FAILED),
    "generators": lambda: (iter(LIFE), (bool(flag) for flag in FAILED)),
    "timedeltas": lambda: ([dt.timedelta(days=int(life)) for life in LIFE], FAILED),
}


@pytest.mark.needs_dev
@pytest.mark.parametrize("kind", OBJECTS)
def test_python_objects(kind):
    assert_right(gpustat.exponentiality_test(*OBJECTS[kind](), reps=99).evidence[0].data)


def test_python_names_its_columns_and_reports_the_rest():
    result = gpustat.exponentiality_test(FRAME.assign(broke=FAILED), "broke", time="t", reps=99)
    assert_right(result.evidence[0].data)
    assert result.meta["unused_columns"] == ["censored", "rpm"]
    assert "columns not used: censored, rpm" in str(result)


@pytest.mark.parametrize("thing", [None, 3, object(), {1, 2, 3j}, BEGAN, [[1], [2, 3]], print, b"\xff\x00"])
def test_other_objects_get_a_clear_error(thing):
    with pytest.raises(gpustat.GpustatError):
        gpustat.exponentiality_test(thing)


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252", "utf-8-sig"])
def test_a_study_file_in_another_encoding(tmp_path, encoding):
    text = 'title = "Durée"\r\nreps = 200\r\n[[critical_values]]\r\ntest = "odl"\r\nn = 5\r\nlevels = 0.9\r\n'
    (tmp_path / "s.toml").write_bytes(text.encode(encoding))
    assert gpustat.run_study(tmp_path / "s.toml", tmp_path / "out").meta["title"] == "Durée"
