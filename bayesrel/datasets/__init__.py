"""Example data sets, published or simulated. Each function but `path` returns the samples (strength, stress).

The manual also uses these simulated tables, which have no function. `path` finds their files. Weibull parameters are
given as (shape, scale).

bars
    60 ceramic bars, each broken at the lesser of Weibull(20, 700) surface and Weibull(7, 850) volume strengths.
capacitors
    40 lives at 85, 105 and 125 °C, in a test that stops at 5,000 hours. They are Weibull(2.5, 630) at 125 °C, with an
    activation energy of 0.7 eV.
coupons
    5 batches, each with 6 coupons tested at room temperature and dry, Normal(620, 12), and 6 tested hot and wet,
    Normal(480, 30). The standard deviation between batches is 10.
logger
    A year of Gumbel(22, 2) readings, one every six hours.
pumps
    20 units that all survived a test of 1,500 hours.
suppliers
    15 parts from each of Weibull(20, 100) and Weibull(10, 106).
"""

from __future__ import annotations

from pathlib import Path

from bayesrel.data.sample import Sample
from bayesrel.errors import one_of
from bayesrel.reading.read import read

__all__ = [
    "brackets",
    "burr12_complete",
    "burr12_progressive",
    "insulation",
    "jute",
    "jute_hybrid",
    "path",
    "weibull_gamma",
]


def path(name: str) -> Path:
    """Return the CSV file of a bundled data set, such as ``jute`` or ``jute_hybrid_2``."""
    files = {file.stem: file for file in sorted(Path(__file__).parent.glob("*.csv"))}
    return files[one_of("data set", name, files)]


def jute() -> tuple[Sample, Sample]:
    """Real: breaking strengths of 30 jute fibres at gauge lengths 10 mm (strength) and 20 mm (stress).

    From Xia et al. (2009), as printed by Mirjalili et al. (2016).
    """
    return read(path("jute"))


def jute_hybrid(scheme: int = 2) -> tuple[Sample, Sample]:
    """Real: the jute data under hybrid censoring scheme 1 or 2 of Mirjalili et al. (2016).

    In scheme 1 the paper misprints the stress 166.49 as 116.49; it is corrected here.
    """
    return read(path(f"jute_hybrid_{scheme}"))


def weibull_gamma(example: int = 1) -> tuple[Sample, Sample]:
    """Progressive samples printed by Mahmoud et al. (2017).

    Example 1 was simulated by its authors, with scale 6 and shape 5.85. Example 2 is the jute data
    after each sample was transformed by its own fitted scale and shape, so its R is not that of the fibres.
    """
    return read(path(f"weibull_gamma_{example}"))


def insulation() -> tuple[Sample, Sample]:
    """Real: failure times of two kinds of electrical insulation, Type-II censored at failure 9 of 12.

    From Lawless, as printed by Hassan.
    """
    return read(path("insulation"))


def burr12_complete() -> tuple[Sample, Sample]:
    """Simulated: 20 values a side from Burr XII with shape 1, scale 1 and powers 5 and 10, so R = 2/3."""
    return read(path("burr12_complete"))


def burr12_progressive() -> tuple[Sample, Sample]:
    """Simulated: progressive samples from Burr XII with shape 1.5, scale 1 and powers 5 and 10, so R = 2/3."""
    return read(path("burr12_progressive"))


def brackets() -> tuple[Sample, Sample]:
    """Simulated: 24 brackets pulled on a rig that stops at 100 kN, and 24 yearly peak loads.

    The strengths are Weibull with shape 14 and scale 100, and the loads Gumbel with mu 36 and beta 3.2.
    """
    return read(path("brackets"))
