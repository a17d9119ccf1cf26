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
from gpustat.output import latex
from gpustat.output.latex import escape
from gpustat.output.table import estimate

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
        # Missing values are None in one and NaN in the other, until both have pandas' own kind.
        stored, frame = pd.read_parquet(tmp_path / "rows.parquet"), result.to_pandas()
        pd.testing.assert_frame_equal(stored.convert_dtypes(), frame.convert_dtypes(), check_dtype=False)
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


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="no pdflatex")
def test_every_kind_of_table_compiles_as_latex(results, tmp_path):
    everything = [
        *results.values(),
        gpustat.reproduce(reps=1000, seed=1),
        gpustat.catalogue(),
        gpustat.backend_info(),
    ]
    wide = gpustat.power(
        "all", ["weibull:1.5", "scipy:fisk:c=3"], "5:60:5", reps=200, seed=1, backend="numpy"
    )
    parts = [result.render("latex") for result in (*everything, wide)]
    body = "\\clearpage\n".join([*parts, wide.render("latex", layout="paper")])
    (tmp_path / "t.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{booktabs}}\\begin{{document}}\n{body}\\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", "t.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-1500:]
    assert "Float too large" not in done.stdout
    assert "Overfull" not in done.stdout
    assert "-{}-method" in escape("--method")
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


@pytest.mark.long
def test_every_figure_is_saved_in_its_format(results, tmp_path):
    for kind, name, start in (
        ("critical-values", "a.png", b"\x89PNG"),
        ("power", "b.pdf", b"%PDF"),
        ("test", "c.svg", b"<?xm"),
        ("efficiency", "d.png", b"\x89PNG"),
    ):
        results[kind].plot(tmp_path / name)
        assert (tmp_path / name).read_bytes()[:4] == start


def test_letters_that_cannot_be_set_get_a_warning():
    result = gpustat.exponentiality_test(
        range(1, 9), by=["Москва"] * 4 + ["\U00020000"] * 4, test="odl", reps=99
    )
    with pytest.warns(gpustat.GpustatWarning, match="pdfLaTeX cannot set 'Москва'"):
        assert "Москва" in result.render("latex")
    with pytest.warns(gpustat.GpustatWarning, match="no installed font has the letters"):
        assert result.plot().axes[2].get_title() == "Москва: Survival"


def test_a_missing_extra_is_named(cli, monkeypatch, no_simulation):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert '".[plot]"' in cli.refusal("critical-values", "--plot", "figure.png")


@pytest.mark.parametrize(("stream", "cited"), [(1, {"seed": "7"}), (2, {"seed": "7", "stream": "2"})])
def test_csv_has_what_is_needed_to_make_the_table_again(stream, cited):
    table = gpustat.critical_values("odl", 9, levels=0.9, reps=99, seed=7, stream=stream)
    [row] = csv.DictReader(io.StringIO(table.render("csv")))
    assert {key: value for key, value in row.items() if key not in table.columns} == cited


def test_a_figures_alt_text_stays_text():
    label, images = 'a" onerror="alert(1)', []
    test = gpustat.sorted_test(name=label)(lambda x, k=0: x[:, k])
    page = gpustat.power([test(k=k) for k in range(3)], "gamma:2", 9, reps=199).render("html")
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: images.append(dict(attributes)) if tag == "img" else None
    parser.feed(page)
    assert {tuple(image) for image in images} == {("alt", "src")}
    assert any(label in image["alt"] for image in images)


def test_a_wide_table_is_split_where_its_columns_and_gutters_fill_the_line():
    third = latex.TEXT_WIDTH / 3 - latex.GUTTER
    assert latex._split_columns([third - 0.01] * 5, 1) == [[0, 1, 2], [0, 3, 4]]
    assert latex._split_columns([third + 0.01] * 3, 1) == [[0, 1], [0, 2]]
