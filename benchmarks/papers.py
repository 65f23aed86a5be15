"""Run the papers' studies, and print our figures beside the printed ones as Markdown.

Usage: python benchmarks/papers.py [mirjalili] [panahi] [panahi_bayes] [abd_elfattah] [hassan]
"""

import sys
import tomllib
from collections.abc import Iterator
from typing import Any

import pandas as pd
from shipped import ROOT, arguments

import bayesrel as br

PRINTED = tomllib.loads((ROOT / "benchmarks" / "printed.toml").read_text())


def beside(cell: Any, figure: str, printed: float, replicates: int) -> str:
    """Write ours (printed), marked if they differ by over 4 standard errors, with `replicates` behind the paper's."""
    ours, error = float(cell[figure]), float(cell[f"{figure}_mcse"] * (1 + cell["estimates"] / replicates) ** 0.5)
    return f"{ours:.4f} ({printed:.4f}){' !' if abs(ours - printed) > 4 * error else ''}"


def mirjalili() -> Iterator[dict[str, str]]:
    result = br.study(**arguments("mirjalili")).squeeze("truth")
    for scheme, printed in PRINTED["mirjalili"].items():
        mle = result.sel(scheme=scheme, estimator="mle", prior="I")
        cells = {"MLE": mle} | {
            p: result.sel(scheme=scheme, estimator="hypergeometric", prior=p) for p in ("I", "II", "III")
        }
        for figure, interval, value in zip(("mean", "mse"), ("length", "coverage"), printed["interval"], strict=True):
            row = {
                name: beside(c, figure, v, 20_000) for (name, c), v in zip(cells.items(), printed[figure], strict=True)
            }
            yield {
                "schemes": scheme,
                "figure": figure,
                **row,
                "delta interval": f"{interval} {beside(mle, interval, value, 20_000)}",
            }


def panahi() -> Iterator[dict[str, str]]:
    result = br.study(**arguments("panahi")).isel(truth=0, prior=0)
    columns = [(name, figure) for name in ("mle", "umvue") for figure in ("bias", "mse")]
    for scheme, printed in PRINTED["panahi"].items():
        pairs = zip(columns, printed, strict=True)
        yield {"units": scheme} | {
            f"{n} {f}": beside(result.sel(scheme=scheme, estimator=n), f, v, 1000) for (n, f), v in pairs
        }


def panahi_bayes() -> Iterator[dict[str, str]]:
    result = br.study(**arguments("panahi_bayes")).squeeze(["scheme", "estimator"])
    for prior, (mean, mse) in PRINTED["panahi_bayes"].items():
        row = {"alpha2, beta1, beta2": prior, "printed mse": f"{mse:.2e}"}
        for truth, q in enumerate((5, 8)):
            cell = result.sel(prior=prior).isel(truth=truth)
            row |= {f"mean, q={q}": beside(cell, "mean", mean, 1000), f"mse, q={q}": beside(cell, "mse", mse, 1000)}
        yield row


def abd_elfattah() -> Iterator[dict[str, str]]:
    schemes = list(PRINTED["abd_elfattah"])
    known, unknown = (
        br.study(**arguments(n, schemes)).isel(truth=0, prior=0) for n in ("abd_elfattah", "abd_elfattah_unknown_shape")
    )
    cells = {"mle": known.sel(estimator="mle"), "umvue": known.sel(estimator="umvue")}
    cells |= {"bayes": known.sel(estimator="hypergeometric"), "unknown": unknown.sel(estimator="mle")}
    for scheme, printed in PRINTED["abd_elfattah"].items():
        for i, figure in enumerate(("mean", "mse")):
            row = {
                n: beside(c.sel(scheme=scheme), figure, printed[n][i], 1000) if n in printed else "-"
                for n, c in cells.items()
            }
            yield {"scheme": scheme, "figure": figure, **row}


def hassan() -> Iterator[dict[str, str]]:
    options = arguments("hassan", list(PRINTED["hassan"]))
    result = br.study(**options | {"priors": {"2": options["priors"]["2"]}}).squeeze("prior")
    for scheme, sets in PRINTED["hassan"].items():
        for truth, printed in enumerate(sets):
            cell = result.sel(scheme=scheme).isel(truth=truth)
            row = {"scheme": scheme, "R": f"{float(cell['R']):.3f} ({printed['R']})"}
            for name, estimator, figures in (
                ("mle", "mle", ("mean", "mse")),
                ("lindley", "lindley", ("mean", "mse")),
                ("delta", "mle", ("length", "coverage")),
                ("bootstrap", "bootstrap", ("length", "coverage")),
            ):
                pairs = zip(figures, printed[name], strict=True)
                row |= {f"{name} {f}": beside(cell.sel(estimator=estimator), f, v, 1000) for f, v in pairs}
            yield row


if __name__ == "__main__":
    for paper in (mirjalili, panahi, panahi_bayes, abd_elfattah, hassan):
        if paper.__name__ in (sys.argv[1:] or [paper.__name__]):
            print(paper.__name__, br.format_table(pd.DataFrame(paper()), "markdown"), sep="\n\n", flush=True)
