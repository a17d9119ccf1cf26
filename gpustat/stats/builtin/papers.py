"""The five tests against ageing classes. docs/methods.md has the mathematics."""

from functools import partial

from gpustat.stats.declare import MomentTest, declarer
from gpustat.stats.expression import Expression, Moment, Moments, lift

paper_test = partial(declarer, MomentTest, built_in=True)

# Two papers divide their censored statistic by the mean of all times, censored or not.
PLAIN_MEAN = lift(Moment(1.0, 0.0, plain=True))


def positive_s(s: float) -> str | None:
    return None if s > 0 else "s must be greater than 0"


def rnbu_mgf_caution(s: float, lam: float) -> str | None:
    if lam >= 0.5:
        return "at lam >= 0.5 its null variance is infinite"
    if s <= 1:
        return (
            "at s <= 1 it has little power in small samples (at s=1, under 0.02 against Weibull(2) "
            "at n = 30), so failing to reject says little; prefer rnbu-mgf:s=5"
        )
    return None


@paper_test(
    "rnbu-mgf",
    origin="El-Arishy, Diab & El-Atfy 2019, doi:10.18576/jsap/080307",
    mean_power=1,
    domain=lambda s, lam: positive_s(s) or (None if 0 < lam < 1 else "lam must lie strictly between 0 and 1"),
    caution=rnbu_mgf_caution,
    printed_km=lambda delta, m, s, lam: delta * (s * lam) / m.mean,
)
def rnbu_mgf(m: Moments, s: float = 1.0, lam: float = 0.1) -> Expression:
    """Renewal new better than used in the moment generating function order."""
    laplace, mgf = m.laplace(s), m.laplace(-lam)
    return (1 - laplace) * (1 - mgf) / (s * lam) ** 2 + m.mean * (mgf - laplace) / (s * lam * (s + lam))


@paper_test(
    origin="J. Egyptian Math. Soc. 2019, doi:10.1186/s42787-019-0044-7",
    mean_power=2,
    domain=positive_s,
    printed_km=lambda delta, m, s: delta / m.mean**2,
)
def rnbul(m: Moments, s: float = 2.0) -> Expression:
    """Renewal new better than used in the Laplace transform order."""
    return (m(2) / (2 * s**2) + m.mean / s**3) * (m.laplace(s) - 1) + m.mean**2 / s**2


@paper_test(origin="El-Arishy, Diab & Abdul Alim 2006", printed_km=lambda delta, m: delta)
def nrbu(m: Moments) -> Expression:
    """New renewal better than used."""
    return m.mean * m(1, 1) - m.laplace(1) ** 2


@paper_test(
    origin="Mahmoud, EL-Sagheer & Etman",
    mean_power=2,
    domain=positive_s,
    printed_km=lambda delta, m, s: delta / PLAIN_MEAN**2,
)
def odl(m: Moments, s: float = 0.99) -> Expression:
    """Overall decreasing life in the Laplace transform order."""
    return (m.mean / s**2 + 1 / s**3) * m.laplace(s) + m.mean**2 / s - m(2) / (2 * s) - 1 / s**3


@paper_test(
    origin="Axioms 2023, doi:10.3390/axioms12040331",
    mean_power=1,
    domain=lambda s: "the statistic is identically 0 at s = 1; try s=0.99" if s == 1 else positive_s(s),
    printed_km=lambda delta, m, s: delta / PLAIN_MEAN,
)
def nbrul(m: Moments, s: float = 0.99) -> Expression:
    """New better than renewal used in the Laplace transform order."""
    at_s, at_one = m.laplace(s), m.laplace(1)
    return (s**2 - s) * (at_one + m.mean) * at_s + (s - s**2 - 1) * at_s + s * at_one + (1 - s)


PAPER_TESTS = (rnbu_mgf, rnbul, nrbu, odl, nbrul)
