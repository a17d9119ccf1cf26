"""What `list`, `info` and `selftest` print."""

import gpustat
from gpustat.jobs.selftest import _row
from gpustat.results.listings import SelftestResult


def test_the_catalogue_names_each_kind_of_thing():
    text = str(gpustat.catalogue())
    assert all(f"\n{name} " in text for name in ("odl", "weibull", "type2", "melanoma"))


def test_info_says_what_auto_takes_and_how_to_get_the_rest():
    info = gpustat.backend_info()
    text = " ".join(str(info).split())
    assert f"--backend auto takes {info.meta['backend']} for a long job." in text
    assert [row["fix"] in text for row in info.rows if not row["available"]] == [True] * (
        4 - sum(info["available"])
    )


def test_a_selftest_sums_up_each_back_end_for_a_bug_report():
    rows = [
        _row("cuda", None, "absent", "no NVIDIA driver"),
        _row("cupy", "tables", "FAILED"),
        {**_row("native", "complete", "ok"), "error": 3e-14},
        {**_row("native", "tables", "ok"), "error": 1e-15},
        {**_row("numpy", "speed", "ok"), "ns_per_draw": 12.345},
    ]
    result = SelftestResult("selftest", rows, {"versions": "gpustat 1", "card": "none"})
    assert str(result).splitlines()[-4:] == [
        "cuda: absent (no NVIDIA driver)",
        "cupy: FAILED: tables",
        "native: agrees with NumPy to 3e-14 in 2 checks",
        "numpy: the reference; speed: 12.3 ns a draw",
    ]
