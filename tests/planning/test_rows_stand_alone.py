"""However a job is grouped or cut, each of its rows is that of its cell alone."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpustat
from support import PRESENT, long_cases
from support.alone import assert_same_rows, rows_alone
from support.strategies import examples, tables

REPS = 9001  # enough for two pieces that are screened


@pytest.mark.parametrize("count", [25, *long_cases(250)])
def test_each_row_of_a_job_is_that_of_its_cell_alone(count):
    @examples(count)
    @given(
        table=tables(),
        stream=st.sampled_from([1, 2]),
        backend=st.sampled_from(PRESENT),
        threads=st.integers(1, 3),
        batch=st.sampled_from([None, 1777, 4500]),
    )
    def check(table, stream, backend, threads, batch):
        kind, options = table
        run = {"reps": REPS, "seed": 1, "stream": stream}
        found = getattr(gpustat, kind)(**options, **run, backend=backend, threads=threads, batch=batch)
        assert_same_rows(found.rows, rows_alone(kind, options, **run, backend=PRESENT[0]))

    check()
