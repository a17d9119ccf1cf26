"""The groups `classical` and `rivals`. Scripts rely on their members, and on the order of their rows."""

from gpustat.stats.builtin import (  # noqa: F401 (importing them declares their tests)
    ageing,
    characterisations,
    dispersion,
    distances,
    likelihood,
    spacings,
    transforms,
)
from gpustat.stats.builtin.common import SORTED_TESTS

_CLASSICAL = """
    hp-nbu hp-dmrl hp-nbue proschan-pyke deshpande klefsjo-ifr klefsjo-ifra kochar gini cox-oakes
    epps-pulley moran greenwood atkinson baringhaus-henze henze-meintanis ks cvm ad
""".split()
_RIVALS = """
    mrl-cvm mrl-ks klar henze gnedenko harris shapiro-wilk entropy weibull-lr ahsanullah rossberg lorenz
    pietra jackson frosini kimber-michael epstein wong-wong henze-meintanis-2 meintanis-cf patwardhan
""".split()

CLASSICAL_TESTS = [SORTED_TESTS[name] for name in _CLASSICAL]
# A test that is in neither list joins the rivals, at the end.
RIVAL_TESTS = [
    SORTED_TESTS[name] for name in dict.fromkeys([*_RIVALS, *SORTED_TESTS]) if name not in _CLASSICAL
]
