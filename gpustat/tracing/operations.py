"""The elementwise operations that a trace can hold, each with its C++. kernels/routines.h has the helpers.

They are grouped by how a change in the last bit of an operand can affect them, which exactness.py needs.
"""

# These give the bits that NumPy gives, and a small error in an operand stays small.
ARITHMETIC = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "negative": "-{0}",
    "absolute": "magnitude({0})",
    "maximum": "maximum({0}, {1})",
    "minimum": "minimum({0}, {1})",
    "where": "{0} != 0.0 ? {1} : {2}",
    "same": "{0}",
    # This jumps, but it only chooses between two ways to the same sum. See stats/smooth_pairs.py.
    "beyond": "truth({0} > {detail})",
}

# These give NumPy's bits too, but an operand of 1e-17 in place of 0 can change everything.
SINGULAR = {
    "divide": "{0} / {1}",
    "sqrt": "square_root({0})",
    "isnan": "truth({0} != {0})",
    "isinf": "truth(magnitude({0}) == infinity())",
    "isfinite": "truth(magnitude({0}) < infinity())",
}

# These jump, so at a tie the last bit of an operand decides them.
DECISIONS = {
    "less": "truth({0} < {1})",
    "less_equal": "truth({0} <= {1})",
    "greater": "truth({0} > {1})",
    "greater_equal": "truth({0} >= {1})",
    "equal": "truth({0} == {1})",
    "not_equal": "truth({0} != {1})",
    "logical_and": "truth(({0} != 0.0) & ({1} != 0.0))",
    "logical_or": "truth(({0} != 0.0) | ({1} != 0.0))",
    "logical_xor": "truth(({0} != 0.0) ^ ({1} != 0.0))",
    "logical_not": "truth({0} == 0.0)",
    "sign": "sign_of({0})",
    "floor": "EACH_LANE(floor, {0})",
    "ceil": "EACH_LANE(ceil, {0})",
    "trunc": "EACH_LANE(trunc, {0})",
    "rint": "EACH_LANE(rint, {0})",
    "floor_divide": "floor_divide({0}, {1})",
    "remainder": "floor_remainder({0}, {1})",
}

# These may differ from NumPy's in the last bits. They are smooth everywhere.
SMOOTH_FUNCTIONS = {
    "exp": "exponential({0})",
    "expm1": "exp_minus_one({0})",
    "sin": "wave<false>({0})",
    "cos": "wave<true>({0})",
    "sinh": "EACH_LANE(sinh, {0})",
    "cosh": "EACH_LANE(cosh, {0})",
    "tanh": "EACH_LANE(tanh, {0})",
    "arctan": "EACH_LANE(atan, {0})",
    "arcsinh": "EACH_LANE(asinh, {0})",
    "erf": "EACH_LANE(erf, {0})",
    "erfc": "EACH_LANE(erfc, {0})",
    "hypot": "EACH_LANE(hypot, {0}, {1})",
    "whole_power": "whole_power<{detail:d}>({0})",
    "power_of_positive": "exponential({0} * {1})",  # the first operand is the base's logarithm
}

# Likewise, but each has a pole or an edge to its domain.
SINGULAR_FUNCTIONS = {
    "log": "logarithm({0})",
    "log1p": "log_one_plus({0})",
    "tan": "EACH_LANE(tan, {0})",
    "arcsin": "EACH_LANE(asin, {0})",
    "arccos": "EACH_LANE(acos, {0})",
    "arctanh": "EACH_LANE(atanh, {0})",
    "arctan2": "EACH_LANE(atan2, {0}, {1})",
    "cbrt": "EACH_LANE(cbrt, {0})",
    "gammaln": "log_gamma({0})",
    "power": "EACH_LANE(pow, {0}, {1})",
    "fractional_power": "fractional_power({0}, {1})",
}

LIBRARY_FUNCTIONS = SMOOTH_FUNCTIONS | SINGULAR_FUNCTIONS
CODE = ARITHMETIC | SINGULAR | DECISIONS | LIBRARY_FUNCTIONS
