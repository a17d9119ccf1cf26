import json
import shutil
import tomllib
from collections import Counter

import pytest

import gpustat
from gpustat.engine.runner import Engine
from gpustat.study.spec import example_text
from support import ROOT, close_to, long_cases, run_process

CRITICAL = {"test": ["odl", "hp-nbu"], "n": [6, 10], "levels": [0.9, 0.95]}
POWER = {"test": ["odl", "gini"], "alt": ["weibull:1.5", "gamma:2"], "n": [6, 10]}
STUDY = {"seed": 1, "reps": 2000, "critical_values": [CRITICAL], "power": [POWER]}
OWN = "import gpustat\n@gpustat.sorted_test\ndef own(x):\n    return x[:, {}] / x.mean(axis=-1)\n"


@pytest.fixture
def simulated(monkeypatch):
    """The tasks that reach the engine."""
    seen, execute = [], Engine.execute

    def spy(self, tasks, advance):
        seen.extend(tasks)
        return execute(self, tasks, advance)

    monkeypatch.setattr(Engine, "execute", spy)
    return seen


def test_rows_are_those_of_the_commands_however_they_are_chunked(tmp_path, monkeypatch):
    monkeypatch.setattr("gpustat.study.chunks.CHUNK_DRAWS", 5000)
    censored = {**POWER, "censoring": "uniform:fraction=0.3", "method": "ttt"}
    result = gpustat.run_study({**STUDY, "power": [POWER, censored]}, tmp_path)
    common = {"seed": 1, "reps": 2000}
    expected = (
        gpustat.critical_values(**CRITICAL, **common).rows
        + gpustat.power(**POWER, **common).rows
        + gpustat.power(**censored, **common).rows
    )
    assert [{key: value for key, value in row.items() if key != "kind"} for row in result.rows] == expected
    shutil.rmtree(tmp_path / "rows")
    again = gpustat.run_study({**STUDY, "power": [POWER, censored]}, tmp_path)
    assert again.rows == gpustat.study_report(tmp_path).rows == result.rows
    assert again.meta["runs"][-1]["chunks_computed"] == 0


def test_each_null_is_simulated_once_and_tests_share_samples(tmp_path, simulated):
    gpustat.run_study(STUDY, tmp_path)
    assert Counter(task.sampling.distribution.family for task in simulated) == {
        "exponential": 2,
        "weibull": 2,
        "gamma": 2,
    }


def test_a_grown_grid_computes_only_what_is_new(tmp_path, simulated):
    gpustat.run_study(STUDY, tmp_path / "grown")
    simulated.clear()
    gpustat.run_study({**STUDY, "power": [{**POWER, "alt": ["lfr:1", *POWER["alt"]]}]}, tmp_path / "grown")
    assert [task.sampling.distribution.family for task in simulated] == ["lfr", "lfr"]
    simulated.clear()
    larger = {**STUDY, "power": [{**POWER, "test": ["nrbu", *POWER["test"]]}]}
    rows = gpustat.run_study(larger, tmp_path / "grown").rows
    assert {statistic.test.name for task in simulated for statistic in task.statistics} == {"nrbu"}
    assert rows == gpustat.run_study(larger, tmp_path / "fresh").rows


def test_grids_over_parameters_and_options(tmp_path):
    table = {"test": ["odl", "nrbu", "rnbu-mgf:lam=0.2"], "parameters": {"s": [2, 5]}, "n": 8, "levels": 0.9}
    table |= {"censoring": ["none", "type1:fraction=0.2"], "method": ["km", "ttt"]}
    rows = gpustat.run_study({"reps": 500, "critical_values": [table]}, tmp_path).rows
    tests = ["odl:s=2", "odl:s=5", "nrbu", "rnbu-mgf:lam=0.2,s=2", "rnbu-mgf:lam=0.2,s=5"]
    assert [(row["test"], row["method"]) for row in rows] == [
        (t, m) for m in ("complete", "km", "ttt") for t in tests
    ]


def test_a_drawn_seed_is_kept(tmp_path):
    study = {"reps": 500, "power": [POWER]}
    assert gpustat.run_study(study, tmp_path).rows == gpustat.run_study(study, tmp_path).rows


def test_another_seed_or_stream_is_refused_and_nothing_is_lost(tmp_path):
    rows = gpustat.run_study(STUDY, tmp_path).rows
    with pytest.raises(gpustat.GpustatError, match="seed 1, not 2"):
        gpustat.run_study({**STUDY, "seed": 2}, tmp_path)
    with pytest.raises(gpustat.GpustatError, match="stream version 1"):
        gpustat.run_study(STUDY, tmp_path, stream=2)
    assert gpustat.study_report(tmp_path).rows == rows


def test_a_changed_test_or_reps_is_computed_afresh(tmp_path):
    file = tmp_path / "study.toml"
    file.write_text(
        'seed = 1\nreps = 500\n[[power]]\ntest = ["mine.py:own", "odl"]\nalt = "weibull:2"\nn = 10\n'
    )
    (tmp_path / "mine.py").write_text(OWN.format(0))
    before = gpustat.run_study(file, tmp_path / "out").rows
    (tmp_path / "mine.py").write_text(OWN.format(3))
    after = gpustat.run_study(file, tmp_path / "out").rows
    assert after == gpustat.run_study(file, tmp_path / "fresh").rows
    assert (after[0] != before[0], after[1] == before[1]) == (True, True)
    more = gpustat.run_study(file, tmp_path / "out", reps=900).rows
    assert more == gpustat.run_study(file, tmp_path / "fresher", reps=900).rows
    (tmp_path / "mine.py").unlink()
    assert gpustat.study_report(tmp_path / "out").rows == more


@pytest.mark.parametrize("module", ["helpers.limits", *long_cases("limits")])
def test_an_edited_constant_that_a_test_imports_is_noticed(tmp_path, module):
    (tmp_path / "helpers").mkdir()
    (tmp_path / "s.toml").write_text(
        'seed = 1\nreps = 2000\n[[critical_values]]\ntest = "m.py:own"\nn = 200\nlevels = 0.99\n'
    )
    (tmp_path / "m.py").write_text(
        f"import gpustat\nfrom {module} import CAP\n@gpustat.sorted_test\ndef own(x, xp):\n"
        "    return xp.minimum(x[:, -1] / x.mean(axis=-1), CAP)\n"
    )
    for cap in (8, 7.5):
        (tmp_path / f"{module.replace('.', '/')}.py").write_text(f"CAP = {cap}\n")
        done = run_process("study", "run", tmp_path / "s.toml", "--out", tmp_path / "out", "--format", "json")
        assert json.loads(done.stdout)["rows"][0]["value"] == cap


def test_a_damaged_record_of_an_unseeded_study_keeps_its_seed(tmp_path, simulated):
    study, record = {"reps": 500, "power": [POWER]}, tmp_path / "study.json"
    first = gpustat.run_study(study, tmp_path)
    whole = json.loads(record.read_text())
    simulated.clear()
    for text in (record.read_text()[:40], "[]", *(json.dumps({**whole, key: None}) for key in whole)):
        record.write_text(text)
        if json.dumps({**whole, "format": None}) != text:
            with pytest.raises(gpustat.GpustatError, match="is damaged"):
                gpustat.study_report(tmp_path)
        again = gpustat.run_study(study, tmp_path)
        assert (again.meta["seed"], again.rows, simulated) == (first.meta["seed"], first.rows, [])


def test_an_edited_seed_cannot_relabel_the_rows(tmp_path, cli):
    gpustat.run_study(STUDY, tmp_path)
    record = json.loads((tmp_path / "study.json").read_text())
    (tmp_path / "study.json").write_text(json.dumps({**record, "seed": 2}))
    assert "says seed 2 and stream 1, but the results beside it were made with seed 1" in cli.refusal(
        "study", "report", tmp_path
    )


def test_the_footer_has_the_replications_that_were_run(tmp_path):
    own = {**STUDY, "critical_values": [{**CRITICAL, "reps": 700}]}
    assert str(gpustat.run_study(own, tmp_path)).endswith("stream 1, 700 to 2,000 replications\n")
    assert str(gpustat.run_study({**own, "power": []}, tmp_path)).endswith("stream 1, 700 replications\n")


def test_another_study_in_the_folder_warns_even_when_quiet(tmp_path, cli):
    gpustat.run_study(STUDY, tmp_path / "out")
    (tmp_path / "other.toml").write_text("reps = 500\n" + GOOD)
    assert (
        "warning: this replaces"
        in cli("study", "run", tmp_path / "other.toml", "--out", tmp_path / "out", "--quiet").stderr
    )
    assert json.loads((tmp_path / "out/study.json").read_text())["replaced_definitions"] == [STUDY]


def test_the_ranking_sets_like_beside_like(tmp_path):
    table = {
        "test": ["gini", "cvm", "ks"],
        "alt": "weibull:2",
        "n": 10,
        "alternative": ["ageing", "two-sided"],
    }
    ranking = gpustat.run_study({"seed": 1, "reps": 2000, "power": [table]}, tmp_path).meta["ranking"]
    assert sorted((line["sidedness"], line["test"]) for line in ranking) == [
        ("one-sided", "gini"),
        *(("two-sided and omnibus", test) for test in ("cvm", "gini", "ks")),
    ]


def test_chunks_of_any_length_resume_one_another(tmp_path, monkeypatch):
    monkeypatch.setattr("gpustat.study.chunks.CHUNK_REPS", 100)
    monkeypatch.setattr("gpustat.study.chunks.Pace.bundle_work", 1.0)
    rows = gpustat.run_study(STUDY, tmp_path).rows
    short = sorted(tmp_path.glob("chunks/*"))
    for path in [*short[::7], *tmp_path.glob("rows/*")]:
        path.unlink()
    monkeypatch.setattr("gpustat.study.chunks.Pace.bundle_work", 1e12)
    resumed, fast = gpustat.run_study(STUDY, tmp_path), gpustat.run_study(STUDY, tmp_path / "fast")
    assert resumed.rows == fast.rows == rows
    assert resumed.meta["runs"][-1]["chunks_computed"] <= len(short[::7])
    assert (len(short), fast.meta["runs"][-1]["chunks_computed"]) == (120, 6)


def test_a_changed_closure_is_noticed(tmp_path):
    def rows(k):
        test = gpustat.sorted_test(lambda x: x[:, k] / x.mean(axis=-1))
        return gpustat.run_study(
            {"seed": 1, "reps": 500, "critical_values": [{"test": test, "n": 9}]}, tmp_path
        ).rows

    assert rows(0) != rows(1)


def test_a_partial_study_reports_in_every_format(tmp_path, cli):
    whole = gpustat.run_study(STUDY, tmp_path).rows
    for kept in (1, 0):
        for path in sorted(tmp_path.glob("rows/*"))[kept:]:
            path.unlink()
        found = cli.json("study", "report", tmp_path)
        assert found["rows"] == [row for row in whole if row in found["rows"]]
        assert (len(found["rows"]) > 0, found["meta"]["complete"]) == (kept > 0, False)
        for suffix in ("txt", "csv", "md", "tex", "html", "parquet"):
            assert (
                "partial study"
                in cli("study", "report", tmp_path, "--out", tmp_path / f"report.{suffix}").stderr
            )
        assert "Partial study" in (tmp_path / "report.html").read_text()


def test_an_overflowing_cell_does_not_cost_the_others(tmp_path):
    table = {"test": ["rnbu-mgf", "nrbu"], "alt": "exponential:scale=1e5", "n": 10, "form": "published"}
    with pytest.raises(gpustat.GpustatError, match=r"1 of 2 cells .* overflowed"):
        gpustat.run_study({"reps": 500, "power": [table]}, tmp_path)
    assert [row["test"] for row in gpustat.study_report(tmp_path).rows] == ["nrbu"]


def test_the_ranking_leaves_out_the_null(tmp_path):
    table = {
        "test": ["rnbu-mgf", "nrbu"],
        "alt": ["weibull:1", "exponential", "weibull:2", "gamma:2"],
        "n": 30,
    }
    result = gpustat.run_study({"seed": 1, "reps": 2000, "power": [table]}, tmp_path)
    first, second = result.meta["ranking"]
    assert (first["test"], first["cases"], first["worst_shortfall"], second["worst_at"]) == (
        "nrbu",
        2,
        0,
        "weibull:2, n = 30",
    )
    assert first["mean_power"] == pytest.approx((result.rows[6]["power"] + result.rows[7]["power"]) / 2)


def test_dry_run_writes_nothing_and_knows_what_is_stored(tmp_path, cli):
    file, out = tmp_path / "study.toml", tmp_path / "out"
    file.write_text(cli("study", "example", "quick").stdout)
    command = "study", "run", file, "--out", out, "--reps", 1000
    plan = cli.json(*command, "--dry-run")
    assert (len(plan["rows"]), plan["meta"]["estimated_seconds"] > 0, out.exists()) == (102, True, False)
    assert len(cli.json(*command)["rows"]) == 102
    assert "102 cells, 102 of them stored" in cli(*command, "--dry-run").stdout


@pytest.mark.long
def test_the_full_example_covers_every_test():
    plan = gpustat.plan_study(tomllib.loads(example_text("full")), reps=500)
    assert {row["test"] for row in plan.rows} >= {
        row["name"] for row in gpustat.catalogue().rows if row["kind"] == "test"
    }


GOOD = '[[power]]\ntest = "odl"\nalt = "lfr:1"\nn = 10\n'


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("seed = ", "not valid TOML"),
        ("seed = 1", "nothing to run"),
        ("sead = 1\n" + GOOD, "unknown key 'sead'. Did you mean 'seed'"),
        ("seed = true\n" + GOOD, "seed must be"),
        ("power = 3", "must be tables"),
        (GOOD + GOOD + "alhpa = 0.1", "[[power]] number 2: unknown key 'alhpa'"),
        (GOOD + "alpha = [0.05, 5]", "key 'alpha'"),
        (GOOD + "alpha = 1e-9", "'reps'"),
        (GOOD + "form = []", "key 'form'"),
        (GOOD + "censoring = 0.2", "key 'censoring'"),
        (GOOD + "parameters = {s = [1, -1]}", "key 'parameters': odl:s=-1"),
        (GOOD + "parameters = {q = 1}", "key 'parameters': unknown key 'q'"),
        (GOOD.replace("10", "[10, 1]"), "key 'n'"),
        (GOOD.replace("10", "[[10]]"), "key 'n'"),
        (GOOD.replace("lfr:1", "lfr:-1"), "key 'alt'"),
        (GOOD.replace('"odl"', "[3]"), "key 'test'"),
        (GOOD.replace("n = 10", ""), "'n' is missing"),
        (GOOD.replace("odl", "ad") + 'censoring = "type1:time=1"\nmethod = "km"', "'method': ad has no"),
    ],
)
def test_the_whole_file_is_checked_first(tmp_path, cli, text, cause, no_simulation):
    (tmp_path / "study.toml").write_text(text)
    assert cause in cli.refusal("study", "run", tmp_path / "study.toml", "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_foreign_and_future_folders_are_left_alone(tmp_path, cli):
    assert "holds no study" in cli.refusal("study", "report", tmp_path)
    for content, cause in (
        ("mine", "not gpustat's"),
        (json.dumps({"format": "gpustat-study", "format_version": 2}), "upgrade"),
    ):
        (tmp_path / "study.json").write_text(content)
        with pytest.raises(gpustat.GpustatError, match=cause):
            gpustat.run_study(STUDY, tmp_path)
        assert (tmp_path / "study.json").read_text() == content


def test_a_folder_in_format_1_opens_and_only_its_wrong_cell_is_computed_again(tmp_path, simulated):
    """The folder was written by the release that introduced the format. Never regenerate it."""
    shutil.copytree(ROOT / "tests/data/study-format-1", tmp_path, dirs_exist_ok=True)
    stored = [
        row for file in tmp_path.glob("rows/*") for row in json.loads(file.read_text())["rows"].values()
    ]
    with pytest.warns(gpustat.GpustatWarning, match=r"under ttt .*\(1 cells.* corrects just those"):
        report = gpustat.study_report(tmp_path)
    assert (report.meta["complete"], len(report.rows), len(stored)) == (True, 8, 8)
    assert all(any(old.items() <= row.items() for row in report.rows) for old in stored)
    shutil.rmtree(tmp_path / "rows")
    definition = json.loads((tmp_path / "study.json").read_text())["definition"]
    *same, corrected = gpustat.run_study(definition, tmp_path).rows
    assert same == report.rows[:-1]
    assert {statistic.test.name for task in simulated for statistic in task.statistics} == {"gini"}
    assert all(task.sampling.censoring.kind == "type1" for task in simulated)
    [fresh] = gpustat.power("gini", "weibull:2", 5, censoring="type1:time=1.2", reps=400, seed=1).rows
    assert corrected == {"kind": "power", **fresh} != report.rows[-1]


@pytest.fixture
def study_of_0_2(tmp_path):
    shutil.copytree(ROOT / "tests/data/study-0.2-own-tests", tmp_path, dirs_exist_ok=True)
    return tmp_path / "study.toml"


def test_own_tests_that_0_2_compiled_are_warned_of_and_computed_again(study_of_0_2, simulated):
    folder, right = study_of_0_2.with_name("native"), gpustat.study_report(study_of_0_2.with_name("numpy"))
    with pytest.warns(
        gpustat.GpustatWarning, match="the cells of mine.py:share, mine.py:square may be wrong"
    ):
        before = gpustat.study_report(folder)
    assert before.meta["complete"]
    assert "may be wrong" in before.meta["warnings"][-1]
    assert before["value"][1] < 0.7 * right["value"][1]
    assert gpustat.plan_study(study_of_0_2, folder)["stored"].tolist() == [False] * 2 + [True] * 4

    simulated.clear()
    gpustat.run_study(study_of_0_2, folder)
    assert {statistic.test.name for task in simulated for statistic in task.statistics} == {"share"}
    after = gpustat.study_report(folder)
    assert after["value"] == pytest.approx(right["value"], rel=1e-12)
    assert after.rows[2:] == before.rows[2:]
    assert not any("may be wrong" in warning for warning in after.meta["warnings"])


def test_own_tests_that_0_2_ran_on_numpy_are_kept(study_of_0_2, simulated):
    folder = study_of_0_2.with_name("numpy")
    before = gpustat.study_report(folder)
    assert not any("may be wrong" in warning for warning in before.meta["warnings"])
    for _ in range(2):
        assert gpustat.run_study(study_of_0_2, folder).rows == before.rows
    assert simulated == []


def test_a_half_done_folder_of_0_3_keeps_its_keys_and_resumes(tmp_path, backend):
    shutil.copytree(ROOT / "tests/data/study-0.3-half-done", tmp_path, dirs_exist_ok=True)
    folder, manifest = tmp_path / "folder", tmp_path / "folder/study.json"
    keys = json.loads(manifest.read_text())["cells"]
    report = gpustat.run_study(tmp_path / "study.toml", folder, backend=backend)
    assert json.loads(manifest.read_text())["cells"] == keys
    # The long simulation had the first of its three chunks.
    assert report.meta["runs"][-1]["chunks_computed"] == 2
    for row, then in zip(report.rows, json.loads((tmp_path / "rows.json").read_text()), strict=True):
        assert {key: row[key] for key in then} == close_to(then, rel=1e-9)
