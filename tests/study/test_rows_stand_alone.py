"""However a study is grouped, cut, grown, stopped or resumed, each row is that of its cell alone."""

import shutil
import tempfile
from contextlib import suppress
from itertools import count as count_from
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import gpustat
from gpustat.study import chunks
from gpustat.study.store import Store
from support import PRESENT, long_cases
from support.alone import assert_same_rows, rows_alone
from support.strategies import examples, tables

RUN = {"reps": 9001, "seed": 1, "backend": PRESENT[0]}
LEAST_CHUNK = 2300  # so a simulation has four, and halves that are long enough to be screened


class Stopped(Exception):
    pass


def run(parts, folder, stream, bundle_work, chunks_before_stop=None):
    """`bundle_work` sets how long its chunks are, as a faster or a slower machine would."""
    definition = {}
    for kind, options in parts:
        definition.setdefault(kind, []).append(options)
    written, write_chunk = count_from(), Store.write_chunk

    def write_or_stop(*arguments):
        if next(written) == chunks_before_stop:
            raise Stopped
        write_chunk(*arguments)

    with (
        patch.object(chunks, "CHUNK_REPS", LEAST_CHUNK),
        patch.object(chunks.Pace, "bundle_work", bundle_work),
        patch.object(Store, "write_chunk", write_or_stop),
    ):
        return gpustat.run_study(definition, folder, **RUN, stream=stream)


def first_of_each_list(table):
    kind, options = table
    return kind, {key: value[:1] if isinstance(value, list) else value for key, value in options.items()}


BUNDLE_WORK = st.sampled_from([1.0, 3e5, 1e12])
EARLIER_RUNS = st.fixed_dictionaries(
    {
        "is_smaller": st.booleans(),
        "bundle_work": BUNDLE_WORK,
        "chunks_before_stop": st.sampled_from([None, None, 1, 3, 6]),
        "loses_its_rows": st.booleans(),
    }
)


def earlier(is_smaller, bundle_work, chunks_before_stop=None):
    return {**locals(), "loses_its_rows": True}


def power(test, alt):
    return "power", {"test": test, "alt": alt, "n": [8], "alpha": [0.05]}


@pytest.mark.parametrize("count", [12, *long_cases(150)])
def test_each_row_of_a_study_is_that_of_its_cell_alone(count):
    @examples(count)
    @given(
        parts=st.lists(tables(), min_size=1, max_size=3),
        stream=st.sampled_from([1, 2]),
        history=st.lists(EARLIER_RUNS, max_size=3),
        bundle_work=BUNDLE_WORK,
    )
    # One test is stored in long chunks, and another in some of the short ones within them.
    @example([power(["odl", "nbrul"], ["gamma:2"])], 1, [earlier(True, 1e12), earlier(False, 1.0, 6)], 1e12)
    # Two tables have the same random numbers, and different tests.
    @example([power(["odl"], ["gamma:2"]), power(["nbrul", "nrbu"], ["weibull:1.5"])], 1, [], 1e12)
    def check(parts, stream, history, bundle_work):
        with tempfile.TemporaryDirectory() as folder:
            for before in history:
                own = list(map(first_of_each_list, parts)) if before["is_smaller"] else parts
                with suppress(Stopped):
                    run(own, folder, stream, before["bundle_work"], before["chunks_before_stop"])
                if before["loses_its_rows"]:
                    shutil.rmtree(Path(folder, "rows"), ignore_errors=True)
            found = run(parts, folder, stream, bundle_work).rows
            assert gpustat.study_report(folder).rows == found

        # A study lists its tables kind by kind, and each cell once.
        kinds = dict.fromkeys(kind for kind, _ in parts)
        in_order = [part for kind in kinds for part in parts if part[0] == kind]
        wanted = [row for part in in_order for row in rows_alone(*part, **RUN, stream=stream)]
        assert_same_rows(found, list({repr(row): row for row in wanted}.values()))

    check()
