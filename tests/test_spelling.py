"""An error names arguments in Python, and flags in a command."""

import ast
import io
import re

import pytest

import gpustat
from gpustat.spelling import for_the_caller
from support import ROOT

TABLE = "time,status\n3.5,2\n7.25,1\n12,2\n14,2"


@pytest.mark.parametrize(
    ("as_flags", "as_arguments"),
    [
        ("add --event 'still ok' --event-value V, where", "add event='still ok' event_value=V, where"),
        ("use --reps 10,000 or more.", "use reps=10_000 or more."),
        ("as with --censoring type1:time=5.", "as with censoring='type1:time=5'."),
        ("leave --exact out, or --estimator out.", "leave exact=True out, or `estimator` out."),
        ("--start and --end go together", "`start` and `end` go together"),
        ("one: --decimal . or --decimal ,", "one: decimal='.' or decimal=','"),
        ("add --time 'out' --entry 2.", "add time='out' entry=2."),
        ("the cell '--time x' is not a number", None),
        ("`gpustat power --approx normal` shows it", None),
        ("pip install --force-reinstall ziglang", None),
    ],
)
def test_a_message_in_python(as_flags, as_arguments):
    assert for_the_caller(as_flags) == (as_arguments or as_flags)


def test_one_refusal_in_both_spellings(cli):
    assert "Add --event status --event-value V" in cli.refusal("test", "-", stdin=TABLE)
    with pytest.raises(gpustat.GpustatError, match="Add event='status' event_value=V") as refusal:
        gpustat.exponentiality_test(io.StringIO(TABLE))
    assert "gpustat.read_lifetimes takes these arguments" in refusal.value.__notes__[0]


def test_a_column_with_the_name_of_a_small_word_is_still_a_value():
    with pytest.raises(gpustat.GpustatError, match="Add event='out' event_value=V"):
        gpustat.read_lifetimes(io.StringIO(TABLE.replace("status", "out")), event="out")


def test_no_word_of_a_sentence_is_taken_for_a_value():
    """If this fails, a new message goes on after a flag with a word that CONNECTIVES lacks."""
    values = set()
    for path in (ROOT / "gpustat").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            if is_text and node not in docstrings and path.parent.name != "commands":
                values.update(re.findall(r"\w='([a-z]+)'", for_the_caller(node.value)))
    assert values == set(
        """auto bahadur censored csv dmy down inspection invariant km mdy missing native nearest none
        published ttt up v""".split()
    )
