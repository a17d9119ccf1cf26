"""Reading costs what is used. These count what is loaded; they time nothing."""

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from openpyxl.styles import Font

import gpustat
from gpustat.parsing import MAX_N
from gpustat.reading.formats import delimited, foreign
from gpustat.reading.table import PREVIEW_ROWS


def refuse(*_, **__):
    raise AssertionError("it was loaded")


def test_a_formatted_cell_in_a_far_column_adds_no_columns(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["time", "status"])
    for row in range(2, 12):
        book.active.cell(row, 1, 1.5 * row**2)
        book.active.cell(row, 2, row % 2)
        book.active.cell(row, 16_384).font = Font(bold=True)
    book.save(tmp_path / "far.xlsx")
    data = gpustat.read_lifetimes(tmp_path / "far.xlsx")
    assert (data.n, data.events_count, data.times[-1], data.unused_columns) == (10, 5, 181.5, [])


@pytest.mark.long
def test_only_the_named_columns_of_a_large_parquet_file_are_loaded_whole(tmp_path, monkeypatch):
    rng, rows = np.random.default_rng(1), 30_000
    used = {"time": rng.exponential(100, rows), "status": rng.integers(0, 2, rows)}
    pq.write_table(pa.table(used | {f"x{k}": rng.random(rows) for k in range(80)}), tmp_path / "wide.parquet")
    lengths, column_cells = [], foreign.column_cells
    monkeypatch.setattr(
        foreign, "column_cells", lambda cells: lengths.append(len(cells)) or column_cells(cells)
    )

    data = gpustat.read_lifetimes(tmp_path / "wide.parquet", time="time", event="status")
    assert np.array_equal(data.times, used["time"])
    assert [length for length in lengths if length > PREVIEW_ROWS] == [rows, rows]
    assert "only the first 2,000 rows of the unused columns were checked" in data.description


def test_a_long_parquet_file_is_refused_by_its_footer(tmp_path, monkeypatch):
    pq.write_table(pa.table({"time": np.ones(MAX_N + 1)}), tmp_path / "long.parquet")
    monkeypatch.setattr(pq.ParquetFile, "read", refuse)
    monkeypatch.setattr(pq.ParquetFile, "iter_batches", refuse)
    with pytest.raises(gpustat.GpustatError, match="more than 1,000,000 rows"):
        gpustat.read_lifetimes(tmp_path / "long.parquet")


def test_a_long_text_file_is_refused_before_it_is_parsed(tmp_path, monkeypatch):
    (tmp_path / "long.csv").write_text("time,status\n" + "1.5,1\n" * (MAX_N + 10))
    lengths, split = [], delimited._split_fields
    monkeypatch.setattr(
        delimited, "_split_fields", lambda rows, mark: lengths.append(len(rows)) or split(rows, mark)
    )
    with pytest.raises(gpustat.GpustatError, match="more than 1,000,000 rows"):
        gpustat.read_lifetimes(tmp_path / "long.csv")
    assert max(lengths) < 5000
