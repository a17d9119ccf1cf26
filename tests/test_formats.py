import csv
import io
import json
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import pandas as pd
import pytest

import gpustat
from gpustat.results.table import estimate

HOSTILE = "=1+1 <script>x</script> | \\input{x} 50% $a_b^c$ & #~ [é λ 中]\x1b[31m"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    named = gpustat.moment_test(name=HOSTILE)(lambda m: 2 - m(2))
    data, few = gpustat.load_dataset("melanoma"), {"reps": 1000, "seed": 1}
    grid = {"test": [named, "odl"], "n": "5:40:5"}
    study = {
        "title": HOSTILE,
        **few,
        "critical_values": [grid],
        "power": [{**grid, "alt": ["lfr:1", "gamma:2"]}],
    }
    return {
        "critical-values": gpustat.critical_values([named, "nbrul:s=0.9999"], "2:60", **few),
        "test": gpustat.exponentiality_test(
            data, by=[HOSTILE, "b", "b"] * 27, alternative="two-sided", **few
        ),
        "power": gpustat.power([named, "odl"], ["lfr:1", "lfr:2", "lfr:3"], 10, **few),
        "sample-size": gpustat.sample_size(named, "weibull:2", **few),
        "efficiency": gpustat.efficiency([named, "odl"]),
        "study": gpustat.run_study(study, tmp_path_factory.mktemp("study")),
    }


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (0.213554, 0.000043, "0.21355 (0.00004)"),
        (0.213554, 0.000097, "0.2136 (0.0001)"),
        (-0.00001, 0.003, "0.000 (0.003)"),
        (123456.7, 340, "123500 (300)"),
        (1.23456e-9, 4e-12, "1.235e-09 (4e-12)"),
        (31.0, 0.0, "31"),
    ],
)
def test_digits_fit_the_error(value, error, shown):
    assert estimate(value, error) == shown


def test_machine_formats_keep_every_digit(results, tmp_path):
    for result in results.values():
        assert json.loads(result.render("json")) == {"meta": result.meta, "rows": result.rows}
        result.save(tmp_path / "rows.parquet")
        pd.testing.assert_frame_equal(
            pd.read_parquet(tmp_path / "rows.parquet"), result.to_pandas(), check_dtype=False
        )
    table = results["critical-values"]
    read = list(csv.DictReader(io.StringIO(table.render("csv"))))
    assert [float(row["value"]) for row in read] == [row["value"] for row in table.rows]
    assert (read[0]["test"], read[0]["seed"]) == ("'" + HOSTILE, "1")


def test_text_and_markdown_keep_users_text_inert(results):
    for result in results.values():
        assert "\x1b" not in result.render()
        markdown = result.render("markdown")
        assert "<script>" not in markdown
        assert "&lt;script&gt;" in markdown
        for block in markdown.split("\n\n"):
            if block.startswith("|"):
                assert len({line.replace("\\|", "").count("|") for line in block.splitlines()}) == 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex")
def test_every_kind_of_table_compiles_as_latex(results, tmp_path):
    everything = [
        *results.values(),
        gpustat.reproduce(reps=1000, seed=1),
        gpustat.catalogue(),
        gpustat.backend_info(),
    ]
    body = "\\clearpage\n".join(result.render("latex") for result in everything)
    (tmp_path / "t.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{booktabs}}\\begin{{document}}\n{body}\\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
    assert "Float too large" not in done.stdout
    assert r"\textbackslash{}input\{x\} 50\%" in body


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_study_page_is_self_contained(results):
    page = Page(results["study"].render("html"))
    assert "script" not in page.tags
    assert [link[:26] for link in page.links] == ["data:image/svg+xml;base64,"] * 2
    assert HOSTILE in page.text
    assert "Ranking by mean power" in page.text


def test_figures_show_the_rows(results, tmp_path):
    table = results["critical-values"]
    curve = table.plot(tmp_path / "a.png").axes[0].lines[1]
    assert list(curve.get_ydata()) == [
        row["value"] for row in table.rows if (row["test"], row["level"]) == (HOSTILE, 0.95)
    ]
    curve = results["power"].plot(tmp_path / "b.pdf").axes[0].lines[1]
    assert curve.get_xydata().tolist() == [[row["theta"], row["power"]] for row in results["power"].rows[3:]]
    assert len(results["test"].plot(tmp_path / "c.svg").axes) == 2 * (2 + 5)
    assert [(tmp_path / name).read_bytes()[:4] for name in ("a.png", "b.pdf", "c.svg")] == [
        b"\x89PNG",
        b"%PDF",
        b"<?xm",
    ]


def test_a_missing_extra_is_named(cli, monkeypatch, no_simulation):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert '".[plot]"' in cli.refusal("critical-values", "--plot", "figure.png")
