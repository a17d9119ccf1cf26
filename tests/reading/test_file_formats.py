"""Files as people save them. The field's look-alikes here are made up."""

import openpyxl
import pytest

import gpustat

TIMES, EVENTS = [3.5, 7.25, 1200.0, 12.0, 0.125], [True, False, True, True, False]
CLEAN = "time,status\n3.5,1\n7.25,0\n1200,1\n12,1\n0.125,0\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "data.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return gpustat.read_lifetimes(path, **options)

    return read


def table(header, *statuses, row="{t},{s}"):
    return "\n".join(
        [
            header,
            *(
                row.format(t=t, s=statuses[not e], i=i)
                for i, (t, e) in enumerate(zip(TIMES, EVENTS, strict=True), 1)
            ),
        ]
    )


SAME = {
    "clean": CLEAN,
    "windows": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "old mac": CLEAN.replace("\n", "\r"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "code page": ("Durée de vie\n" + CLEAN).encode("cp1252"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces and decimal commas": CLEAN.replace(",", "   ").replace(".", ","),
    "spaces after commas": CLEAN.replace(",", ", "),
    "quoted decimal commas": 'time,status\n"3,5",1\n"7,25",0\n1200,1\n12,1\n"0,125",0\n',
    "thousands": CLEAN.replace("1200", '"1,200.0"'),
    "spaced thousands": CLEAN.replace(",", ";").replace("1200", "1\u00a0200"),
    "capitals": CLEAN.upper(),
    "titles and notes": "Pump trial 7,\nUnits,12\n\n" + CLEAN + "\nSource: bench log\n",
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,\n\n"),
    "comments": "# made in 2020\n" + CLEAN.replace("12,1", "# checked\n12,1"),
    "units row": CLEAN.replace("status\n", "status\n(h),\n"),
    "savetxt": "# time status\n" + table("", "1.0e+00", "0.0e+00", row="{t:e} {s}").strip(),
    "markdown": table("| time | status |\n|---|---|", 1, 0, row="| {t} | {s} |"),
    "words": table("Kilometers,Failure Mode,Censoring Indicator", "Wear,Failed", "Censored, CENSORED"),
    "letters": table("Hours,State", "F", "S"),
    "booleans": table("duration,event", "TRUE", "false"),
    "censored booleans": table("duration,censored", "no", "yes"),
    "float codes": table("time,delta", "1.0", "0.0"),
    "row names": table("rownames,diagtime,time,sex,death", 1, 0, row="{i},9{i},{t},1,{s}"),
    "unnamed index": table(",x,status", 1, 0, row="{i},{t},{s}"),
    "R table": table('"time" "status"', 1, 0, row='"{i}" {t} {s}'),
    "aligned names": table("Time to failure   Vital status", "dead", "alive", row="{t}   {s}"),
    "notes over two lines": table("time,status,note", 1, 0, row='{t},{s},"seen,\nagain"'),
    "plus signs": "3.5\n7.25+\n1200\n12\n0.125+\n",
    "one line": "3.5, 7.25+, 1200, 12, 0.125+",
    "block": "Times in weeks:\n3.5 7.25+ 1200 12\n0.125+\n",
    "block under four words": "Failure times in weeks\n3.5 7.25+ 1200 12\n0.125+\n",
    "one column of decimal commas": "Zeit\n3,5\n7,25+\n1200\n12\n0,125+\n",
    "a list that R printed": "[1] 3.5 7.25+ 1200\n[4] 12 0.125+\n",
    "headerless words": table("", "Failed", "Censored").strip(),
}


@pytest.mark.parametrize("name", SAME)
def test_gives_the_clean_result(read, name):
    data = read(SAME[name])
    assert (data.times.tolist(), data.events.tolist()) == (TIMES, EVENTS)


@pytest.mark.usefixtures("flags_in_errors")
@pytest.mark.parametrize(
    ("content", "options", "advice"),
    [
        (table("time,status", 2, 1), {"event": "status", "event_value": 2}, "--event status --event-value"),
        (table("AVAL,CNSR", 0, 1), {"event_value": 0}, "--event CNSR --event-value"),
        (table("time,cens", 1, 0), {"event": "CENS", "event_value": "1"}, "--event cens --event-value"),
        (table("time,censored", 0, 1), {"event_value": 0}, "--event censored --event-value"),
        (table("time,status (0=dead)", 0, 1), {"event_value": 0}, "--event 'status (0=dead)' --event-value"),
        (table("futime,fustat", 1, 0), {"event": "fustat"}, "--event fustat"),
        (table("time,d", 1, 0), {"event": "d"}, "may be a status"),
        (table("time,marital status", 1, 0), {"event": 2}, "may be a status"),
        (table("time,event,censor", "1,0", "0,1"), {"event": "event"}, "more than one column"),
        (table("", 1, 0, row="2 {t} {s}").strip(), {"time": 2, "event": 3}, "3       number    1 (3), 0 (2)"),
        (table("", 1, 0).strip(), {"event": 2}, "--event 2"),
        (
            table("time_a,time_b,event", 1, 0, row="{t},5{i},{s}"),
            {"time": "time_a"},
            "name its column with --time.",
        ),
        (table("start,stop,event", 1, 0, row="0,{t},{s}"), {"time": "stop"}, "delayed entry"),
        (table("time,n,event", 1, 0, row="{t},2,{s}"), {"count": "none"}, "--count n"),
        (CLEAN + "NA,1\n5,\n", {"drop_missing": True}, "rows 7, 8: a value is missing"),
    ],
)
def test_refuses_until_an_option_settles_it(read, content, options, advice):
    with pytest.raises(gpustat.GpustatError) as refusal:
        read(content)
    assert advice in str(refusal.value)
    data = read(content, **options)
    assert (data.times.tolist(), data.events.tolist()) == (TIMES, EVENTS)


def test_naming_a_censoring_column_is_not_enough(read):
    with pytest.raises(gpustat.GpustatError, match="cannot tell safely"):
        read(table("time,CNSR", 0, 1), event="CNSR")


@pytest.mark.parametrize(
    ("content", "options", "times"),
    [
        ("x <- c(3, 5, 7)", {}, [3, 5, 7]),
        ("3,5,7,18", {}, [3, 5, 7, 18]),
        ("1.5, 9.5, 2.5, 8,\n4, 7.5, 3, 11,\n6", {}, [1.5, 9.5, 2.5, 8, 4, 7.5, 3, 11, 6]),
        ("1,5 9,25 2,75", {}, [1.5, 9.25, 2.75]),
        ("3 4\n5 9\n12", {}, [3, 4, 5, 9, 12]),
        ("30 4\n15 9\n12 70", {"block": True}, [30, 4, 15, 9, 12, 70]),
        ("3,75\n0,417\n2,042", {}, [3.75, 0.417, 2.042]),
        ("50,3\n60,4", {"decimal": ","}, [50.3, 60.4]),
        ("50,2\n60,0\n70,1", {"time": 1, "count": 2}, [50, 50, 70]),
        ("Hours,Count\n50,2\n70,1", {}, [50, 50, 70]),
        ("id;km\na;6.700\nb;9.120", {"decimal": ","}, [6700, 9120]),
        ('Trial report\n""\ntime\n3\n4', {}, [3, 4]),
        (
            "NIST data, 2 sets\nof 3 runs\nY\n-----\n3 40\n5 60\n4 10",
            {"time": 2, "event": "none"},
            [40, 60, 10],
        ),
        ("id time\n--- ---\n3 40\n5 60\n4 10", {}, [40, 60, 10]),
        ("time to failure\n30\n15\n12", {"time": "time to failure"}, [30, 15, 12]),
        ("a;b\n5\n7\n9;x", {"time": "a", "event": "none"}, [5, 7, 9]),
        (",3,5\n,7,9", {"block": True}, [3, 5, 7, 9]),
        ("time,sex\n3,0\n4,1", {}, [3, 4]),
        ("time,flag\n3,0\n4,1", {"event": "none"}, [3, 4]),
    ],
)
def test_complete_data(read, content, options, times):
    data = read(content, **options)
    assert (data.times.tolist(), data.events.all()) == (times, True)


@pytest.mark.usefixtures("flags_in_errors")
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no numbers"),
        ("time,status\n", "no numbers"),
        (b"\x1f\x8b\x08\x00\x01\x02\x03", "not text"),
        (b"PK\x03\x04broken", "cannot read it as .xlsx"),
        (CLEAN.replace("1200", "-4"), "row 4: the time is negative"),
        (CLEAN.replace("1200", "inf"), "row 4: the time is infinite"),
        (CLEAN.replace("1200", "1e999"), "row 4: the time is infinite"),
        (CLEAN.replace("1200", "12 h"), "row 4: cannot read the time '12 h'"),
        (CLEAN.replace("1200", "1_200"), "row 4: cannot read the time"),
        (CLEAN.replace("1200", "1200+"), "row 4: it is marked \\+"),
        (CLEAN.replace("1200", "1,200"), "row 4 has 3 cells"),
        (CLEAN.replace("1200", '"1200'), "row 4: a quote is never closed"),
        (CLEAN + CLEAN, "row 7 repeats the header"),
        ("time\nabc\n3\n4\n5", "row 2: cannot read the time 'abc'"),
        ("x,state\nabout 5,Failed\n6,Failed\n7,Censored", "row 2: cannot read the time 'about 5'"),
        ("NA\n3\n4\n5", "row 1: a value is missing"),
        ("3x\n3\n4\n5", "row 1: cannot read"),
        ('time\n3\n""\n5', "row 3: a value is missing"),
        ("time\n#N/A\n3\n5", "row 2: a value is missing"),
        ("time\n950\n1 200\n70", "row 3 has 2 cells"),
        ("age time status\n60 5 1\n7 0\n50 9 1\n55 3 1", "row 3 has 2 cells"),
        ("5 1\n7 0\n9 1\n4", "row 4 has 1 cells"),
        ("30 4\n15 9\n12 70", "--block"),
        ("50,288\n150,148\n230,5", "one number or two columns"),
        ("id;km\na;6.700\nb;9.120", "--decimal"),
        ("unit,hours\nA,5\nB,7\nTotal,12", "row 4 is a summary"),
        ("time,status\n3,Failed\n4,Left censored", "only right censoring"),
        ("time,count\n3,1.5\n4,2", "row 2: the count 1.5"),
        ("time,count\n3,1e300\n4,2", "more than 1,000,000"),
        pytest.param("1\n" * 1_100_000, "more than 1,000,000", id="too many rows"),
    ],
)
def test_errors_name_the_row_or_the_cause(read, content, cause):
    with pytest.raises(gpustat.GpustatError, match=cause):
        read(content)


@pytest.mark.usefixtures("flags_in_errors")
def test_an_event_value_must_occur(read):
    with pytest.raises(gpustat.GpustatError, match="--event-value 2 never occurs"):
        read(CLEAN, event_value=2)


def test_several_values_may_mark_a_failure(read):
    assert read("time,status\n1,1\n2,2\n3,3", event_value="1,3").events.tolist() == [True, False, True]


def test_doubtful_readings_warn(read):
    with pytest.warns(gpustat.GpustatWarning, match="--event Zustand"):
        read(table("time,Zustand", "rot", "blau"))
    with pytest.warns(gpustat.GpustatWarning, match="row 3: in a single column"):
        read("time\n3\n\n4\n")


@pytest.mark.usefixtures("flags_in_errors")
def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "data.xlsx"
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Trial")
    for row in (
        ["Pump trial"],
        [],
        [None, "Hours", "Failed"],
        *([None, *pair] for pair in zip(TIMES, EVENTS, strict=True)),
    ):
        sheet.append(row)
    book.save(path)
    data = gpustat.read_lifetimes(path)
    assert (data.times.tolist(), data.events.tolist()) == (TIMES, EVENTS)
    book.copy_worksheet(sheet)["B4"] = 99
    book.save(path)
    with pytest.raises(gpustat.GpustatError, match="--sheet"):
        gpustat.read_lifetimes(path)
    assert gpustat.read_lifetimes(path, sheet="trial copy").times[0] == 99


def test_the_command_prints_how_it_read_standard_input(cli):
    done = cli("test", "-", "--test", "odl", "--reps", 99, "--drop-missing", stdin=CLEAN + ",1\n")
    assert done.exit_code == 0
    for line in (
        "times: column 'time'",
        "failure = 1; censored = 0",
        "missing value: row 7",
    ):
        assert line in done.stderr


def test_groups(cli):
    text = "arm,time\n" + "".join(f"{arm},{t}\n" for t in (1, 2, 4, 7) for arm in ("B", "a", "A"))
    rows = cli.json("test", "-", "--by", "arm", "--test", "odl", "--reps", 99, stdin=text)["rows"]
    assert [(row["group"], row["n"]) for row in rows] == [("B", 4), ("a", 8)]
    assert (
        "skipped group C: too few failures"
        in cli("test", "-", "--by", "arm", "--reps", 99, stdin=text + "C,5\n").stdout
    )


def test_all_nine_data_sets_run_by_name(cli):
    names = [row["name"] for row in gpustat.catalogue().rows if row["kind"] == "dataset"]
    sizes = [cli.json("test", name, "--reps", 99)["rows"][0]["n"] for name in names]
    assert sizes == [29, 59, 30, 25, 43, 40, 81, 50, 51]


@pytest.mark.parametrize(
    ("end", "hours"),
    [
        ("2020-03-01 12:30 am", 0.5),
        ("2020-03-01 1:30 AM", 1.5),
        ("2020-03-01 12:30 pm", 12.5),
        ("2020-03-01 11:30 pm", 23.5),
        ("2020-03-01T12:30:36", 12.51),
        ("2020-03-01T12:00+05:30", 6.5),
        ("2020-03-01T12:00-05:30", 17.5),
        ("2 Mar 20", 24),
        ("Mar 3, 2020", 48),
        ("20200304", 72),
        ("2020-04", 31 * 24),
        ("1 Mar 68", 17_532 * 24),  # 2068, with 12 leap days between
    ],
)
def test_a_date_and_its_clock(end, hours):
    table = {"from": ["2020-03-01"], "to": [end]}
    assert gpustat.read_lifetimes(table, start="from", end="to", event="none").times == pytest.approx(
        [hours / 24]
    )


@pytest.mark.usefixtures("flags_in_errors")
@pytest.mark.parametrize(("shift", "is_block"), [(20, True), (100, False)])
def test_four_columns_are_one_sample_unless_their_ranges_lie_apart(read, shift, is_block):
    rows = [(k * 7 % 40 + 3, k * 11 % 40 + 3, k * 13 % 40 + 3, k * 17 % 40 + shift) for k in range(1, 9)]
    content = "".join(" ".join(map(str, row)) + "\n" for row in rows)
    if is_block:
        assert read(content).n == 32
    else:
        with pytest.raises(gpustat.GpustatError, match="If every number is a time, add --block"):
            read(content)


def test_a_typed_table_may_be_a_block():
    assert gpustat.read_lifetimes({"a": [1.5, 4], "b": [2, 9]}, block=True).times.tolist() == [1.5, 2, 4, 9]
