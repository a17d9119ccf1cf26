"""Random sorted tests, composed from every operation that can be traced.

A statistic is source text, so that a failure can be pasted into a file. In a template, {r} stands for any
expression of shape (rows,), {v} of shape (rows, n), {m} of (rows, n, n), {a} of the template's own shape, and
{c} for a number. `near(...)` marks a step whose last bits may differ from NumPy's.
"""

import re
import warnings

import numpy as np
from scipy import special

NUMBERS = [
    "0",
    "1",
    "2",
    "3",
    "-1",
    "-2",
    "0.0",
    "0.1",
    "0.3",
    "0.5",
    "-0.7",
    "1.0",
    "1.5",
    "2.5",
    "10",
    "n",
    "True",
    "np.inf",
    "-np.inf",
    "np.nan",
]
LIBRARY = [
    "exp",
    "expm1",
    "exp2",
    "log",
    "log1p",
    "log2",
    "log10",
    "sin",
    "cos",
    "tan",
    "sinh",
    "cosh",
    "tanh",
    "cbrt",
]
LIBRARY += ["arcsin", "arccos", "arctan", "arcsinh", "arctanh"]
EXACT = [
    "negative",
    "positive",
    "absolute",
    "fabs",
    "sign",
    "square",
    "sqrt",
    "reciprocal",
    "floor",
    "ceil",
    "trunc",
    "rint",
    "round",
]
EXACT += [
    "isnan",
    "isinf",
    "isfinite",
    "logical_not",
    "invert",
    "copy",
    "asarray",
    "array",
    "zeros_like",
    "ones_like",
]
OPERATORS = ["+", "-", "*", "/", "//", "%", "<", "<=", ">", ">=", "==", "!="]

ELEMENTWISE = [
    *(f"near(np.{name}({{a}}))" for name in LIBRARY),
    *(f"near(special.{name}({{a}}))" for name in ("erf", "erfc", "gammaln", "ndtr", "expit")),
    *(f"np.{name}({{a}})" for name in EXACT),
    *(f"({{a}} {sign} {right})" for sign in OPERATORS for right in ("{a}", "{c}")),
    *(f"(({{a}} > {{c}}) {sign} ({{a}} < 1))" for sign in "&|^+*"),
    *(f"({{c}} {sign} {{a}})" for sign in ("-", "/", "//", "%")),
    *(f"np.{name}({{a}}, {{a}})" for name in ("maximum", "minimum", "heaviside")),
    *(f"np.logical_{name}({{a}}, {{a}})" for name in ("and", "or", "xor")),
    *(f"near(np.{name}({{a}}, {{a}}))" for name in ("arctan2", "hypot", "power", "float_power")),
    *(f"near({{a}} ** {power})" for power in (0, 1, 3, -2, 1.3, -0.4)),
    *(f"({{a}} ** {power})" for power in (2, -1)),
    *(f"({{a}}).astype({name})" for name in ("bool", "int", "float")),
    "near(2.5 ** {a})",
    "near(special.xlogy({a}, {a}))",
    "np.astype({a} > 1, np.int64)",
    "np.where({a}, {a}, {a})",
    "np.where({a} > {c}, {c}, {a})",
    "np.clip({a}, 0.3, 2)",
    "np.round({a}, 1)",
    "np.around({a} * 30, -1)",
    "np.full_like({a}, 2)",
    "in_place({a}, {a})",
    # Each of these ties often, and the last bit decides it.
    "({a} / 10 == np.round({a} / 10, 1))",
    "np.sign({a} * 0.1 - {a} / 10)",
    "(({a} > {a}) & ({a} > 0.5) | ({a} < 1) ^ ~({a} > 2))",
]
TOTALS = [
    *(f"near(np.{name}({{0}}, axis={{1}}))" for name in ("sum", "prod", "mean", "var", "std", "average")),
    *(f"np.{name}({{0}}, axis={{1}})" for name in ("max", "amax", "min", "amin", "ptp", "any", "all")),
    "np.count_nonzero({0}, axis={1})",
    "({0} > 1).sum(axis={1})",
    "({0} <= 0.5).mean(axis={1})",
    "np.sum({0}, axis={1}, dtype=bool)",
    "np.maximum.reduce({0}, axis={1})",
    "near(np.std({0}, axis={1}, ddof=1))",
    "near(np.average({0}, axis={1}, weights=i))",
]
TEMPLATES = {
    "r": [
        *(total.format("{v}", 1) for total in TOTALS),
        *(f"np.quantile({{v}}, {share}, axis=1)" for share in (0.0, 0.3, 0.9, 1.0)),
        "np.percentile({v}, 25, axis=-1)",
        "np.percentile({v}, [10, 75], axis=-1)[1]",
        "near(np.trapezoid({v}, {v}, axis=1))",
        "near(np.linalg.norm({v}, axis=1))",
        "np.tile({v}, (1, 2))[:, n + 1]",
        "np.repeat({v}, 2, axis=1)[:, 3]",
        "np.median({v}, axis=1)",
        "{v}[:, -1]",
        "{v}[..., n // 2]",
        "near({v} @ i)",
        "np.dot({v} > 1, i > 2)",
        "near(np.vecdot({v}, {v}))",
        "np.take({v}, 1, axis=1)",
        "np.squeeze({v}[:, :1], axis=1)",
        "near({v}[:, 4::2].sum(axis=1))",
        "({m} > 1).sum(axis=(1, 2))",
        "np.stack([{r}, {r}]).max(axis=0)",
        "np.median(np.stack([{r}, {r}, {r}], axis=1), axis=1)",
        "np.column_stack([{r}, {v}]).min(axis=1)",
    ],
    "v": [
        *(total.format("{m}", axis) for total in TOTALS for axis in (1, 2)),
        *(f"np.{name}({{v}}, axis=1)" for name in ("cumsum", "cumprod", "cumulative_prod", "sort", "flip")),
        *(f"np.pad({{v}}, ((0, 0), (2, 1)), {how})[:, :n]" for how in ("'edge'", "constant_values=1.5")),
        "np.cumulative_sum({v}, axis=1, include_initial=True)[:, :n]",
        "np.minimum.accumulate({v}, axis=1)",
        "np.diff({v}, axis=1, prepend=0)",
        "np.diff({v} > 1, append=True)",
        "np.diff(np.hstack([{v}, {v}]), 2)[:, :n]",
        "np.concatenate([{v}[:, 1:], {v}[:, :1]], axis=1)",
        "np.append({v}[:, 1:], np.expand_dims({r}, 1), axis=1)",
        "np.roll({v}, 2, axis=1)",
        "{v}[:, i * 2 % n]",
        "np.take({v}, i > 2, axis=1)",
        "({v} - np.reshape({r}, (-1, 1)))",
        "np.broadcast_to({r}[:, None], np.shape(x))",
        "near({v} @ np.outer(i, i % 3))",
        "np.stack([{v}, {v}], axis=-1).min(axis=np.ndim(x))",
        "({v} / n <= i / n)",
        "(np.cumsum({v} > 0.3, axis=1) / 10 <= 0.3)",
        "(np.cumsum({v} > 0.3, axis=1) * 0.1 - 0.5 > 0)",
        "np.sort(np.sqrt({v} - 0.3), axis=1)",
    ],
    "m": [
        *(f"({{v}}[:, :, None] {sign} {{v}}[:, None, :])" for sign in ("-", "*", "<=")),
        "np.swapaxes({m}, 1, 2)",
        "np.transpose({m}, (0, 2, 1))",
        "np.triu({m}, 1)",
        "np.tril({m})",
    ],
}
LEAVES = {
    "r": ["x[:, 0]", "x[:, -1]", "(x > 1).sum(axis=1)"],
    "v": [
        "x",
        "x",
        "(x - 1)",
        "(x > 0.5)",
        "np.cumsum(x > 0.3, axis=1)",
        "np.sqrt(x - 0.2)",
        "(1 / (x > 0.2))",
    ],
    "m": ["(x[:, :, None] - x[:, None, :])", "(x[:, :, None] > 2 * x[:, None, :])"],
}
# Each template with the shape that it is first tried at.
INGREDIENTS = [("v", template) for template in ELEMENTWISE]
INGREDIENTS += [(shape, template) for shape, templates in TEMPLATES.items() for template in templates]
# These keep each kind of value in sight, where a plain sum would be NaN for most statistics.
ENDINGS = {
    "r": ["{}"],
    "v": ["near(np.sum(weigh({}) * i, axis=1))"],
    "m": ["near(np.sum(weigh({}) * np.outer(i, i % 3 + 1), axis=(1, 2)))"],
}


def weigh(a):
    return np.where(np.isnan(a), 7.0, np.clip(a * 1.0, -100, 100))


def in_place(a, b):
    total = other_name = a * 1.0
    total += b
    return other_name


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def expression(rng, shape, depth, template=None):
    if template is None:
        if depth <= 0 or rng.random() < 0.25:
            return pick(rng, LEAVES[shape])
        template = pick(rng, ELEMENTWISE if rng.random() < 0.6 else TEMPLATES[shape])

    def fill(slot):
        if slot[1] == "c":
            return pick(rng, NUMBERS)
        return expression(rng, shape if slot[1] == "a" else slot[1], depth - 1)

    return re.sub(r"\{([rvmac])\}", fill, template)


def as_function(source, near=lambda values: values):
    names = {"np": np, "special": special, "near": near, "weigh": weigh, "in_place": in_place}
    exec(f"def statistic(x):\n    n = x.shape[1]\n    i = np.arange(1, n + 1)\n    return {source}", names)
    return names["statistic"]


def evaluate(source, x, **options):
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        return np.asarray(as_function(source, **options)(x.copy()), dtype=float)


def random_statistic(rng, number, is_traced):
    """One that has ingredient `number`, under up to two more steps. It is traced, and is not constant."""
    shape, template = INGREDIENTS[number]
    x = np.sort(rng.exponential(size=(30, 10)))
    for _ in range(500):
        source = expression(rng, shape, rng.integers(1, 4), template)
        for _ in range(rng.integers(3)):
            outer = pick(rng, ELEMENTWISE).replace("{a}", "INNER", 1)
            source = expression(rng, shape, 1, outer).replace("INNER", source)
        source = pick(rng, ENDINGS[shape]).format(source)
        try:
            values = evaluate(source, x)
        except (TypeError, ValueError, OverflowError):  # such as subtracting booleans
            continue
        if len(np.unique(values)) > 1 and is_traced(source):
            return source
    raise AssertionError(f"no use of {template} is traced")
