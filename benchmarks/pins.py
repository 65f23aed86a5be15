"""Show that a change moves no result.

Usage:
    python benchmarks/pins.py record FILE     before the change
    python benchmarks/pins.py compare FILE    after it, on the same machine
    python benchmarks/pins.py fixture         rewrite tests/fixtures/pins.json, when results are meant to move

Besides the numbers that the tests pin, this keeps what depends on the machine: draws for a fixed seed, and the output
of the verbs.
"""

import hashlib
import json
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from shipped import ROOT

import bayesrel as br

sys.path.insert(0, str(ROOT / "tests"))
from crosscheck import matrix, pins

QUIET = {"random_seed": 1, "progressbar": False}


def digest(arrays: Any) -> dict[str, str]:
    return {str(name): hashlib.sha256(np.array(a).tobytes()).hexdigest()[:12] for name, a in arrays.items()}


def numbers(name: str) -> dict[str, Any]:
    model = pins.MODELS[name]()
    return pins.pinned(model, {parameter: float(value) for parameter, value in model.density.mode().items()})


def sampled(model: br.StressStrength) -> dict[str, Any]:
    fit = br.fit(model, cores=1, **QUIET)
    groups = {name: digest(group.data_vars) for name, group in fit.idata.children.items()}
    repeats = br.posterior_predictive(fit, 2, random_seed=1)
    simulated = {side: [sample.to_frame(by_unit=True).to_csv() for sample in each] for side, each in repeats.items()}
    in_pymc = {variable.name: str(variable.type) for variable in br.to_pymc(model).named_vars.values()}
    record = json.loads(fit.idata.attrs["model"])
    return {
        "fit": fit.to_dict(),
        "text": fit.text(),
        "idata": groups,
        "new": simulated,
        "pymc": in_pymc,
        "saved": record,
    }


def crossed(seed: int) -> dict[str, Any]:
    return sampled(br.StressStrength(**matrix.generate(seed)))


def generated(name: str) -> dict[str, Any]:
    return sampled(pins.MODELS[name]())


def verdict(**options: Any) -> str:
    return br.fit(br.StressStrength(**options), **QUIET).text(max_failure=0.01)


def studied(*arguments: Any, **options: Any) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        found = br.study(*arguments, replicates=4, checkpoint=folder, workers=1, **options, **QUIET)
        return [br.study_table(found).records(), json.loads((Path(folder) / "study.json").read_text())]


def verbs() -> dict[str, Callable[[], Any]]:
    jute, rng = br.datasets.jute(), np.random.default_rng(0)
    columns = {"lot": list("abcd") * 6, "temp": [20, 60, 100] * 8}
    lots = br.Sample.from_rows(rng.normal(100, 5, 24) + np.tile(rng.normal(0, 4, 4), 6), columns=columns)
    design = {"batch": "lot", "covariates": ["temp"], "at": {"temp": 50}}
    weibull, normal = {"shape": 5, "scale": 10}, {"mu": 100, "sigma": 5, "batch_sd": 3, "slope_temp": 0.1}
    service = {"stress": "gumbel(4, 0.5)", "loads": 5, "proof": 5, "plausible": ["weibull", "lomax"]}
    return {
        "verdict": lambda: verdict(strength=jute[0], stress="gumbel(30, 5)", loads=3),
        "verdict with a design": lambda: verdict(strength=lots, stress=70.0, family="normal", **design),
        "basis": lambda: br.basis(jute[0], **QUIET).to_dict(),
        "basis with a design": lambda: br.basis(lots, "normal", **design, **QUIET).to_dict(),
        "validate": lambda: br.validate(br.StressStrength(*jute, "exponential"), draws=1000, **QUIET).to_dict(),
        "compare": lambda: br.compare_families(br.StressStrength(*jute), ["gamma", "chen"], **QUIET).to_dict(),
        "plan": lambda: br.plan(br.StressStrength(jute[0], 50.0), units=[9], simulations=4, **QUIET).records(),
        "study": lambda: studied("exponential", {"strength_rate": 1, "stress_rate": 3}, 9, ["mle", "hypergeometric"]),
        "study in service": lambda: studied("weibull", weibull, 12, ["mle", "robust"], checks=True, **service),
        "study with a design": lambda: studied(
            "normal", normal, {"units": 24, "columns": columns}, stress=80, **design
        ),
    }


def tasks() -> Iterator[tuple[str, Callable[[], Any]]]:
    yield from verbs().items()
    yield from ((f"draws of options {seed}", partial(crossed, seed)) for seed in range(len(matrix.OPTIONS)))
    yield from ((f"draws of {name}", partial(generated, name)) for name in list(pins.MODELS)[::3])
    yield from ((name, partial(numbers, name)) for name in pins.MODELS)


def run(task: Callable[[], Any]) -> Any:
    warnings.simplefilter("ignore")
    try:
        return json.loads(json.dumps(task()))
    except br.InputError as error:
        return str(error)


def differences(before: Any, after: Any, path: str = "") -> Iterator[str]:
    if isinstance(before, list) and isinstance(after, list):
        before, after = dict(enumerate(before)), dict(enumerate(after))
    if isinstance(before, dict) and isinstance(after, dict):
        for key in before | after:
            yield from differences(before.get(key), after.get(key), f"{path}/{key}")
    elif json.dumps(before) != json.dumps(after):
        yield f"{path}: {before!r:.100} became {after!r:.100}"


if __name__ == "__main__":
    if sys.argv[1] == "fixture":
        lines = (f"{json.dumps(name)}: {json.dumps(numbers(name))}" for name in pins.MODELS)
        (ROOT / "tests" / "fixtures" / "pins.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
        sys.exit()
    names, work = zip(*tasks(), strict=True)
    results = dict(zip(names, Parallel(-1, batch_size=1)(delayed(run)(task) for task in work), strict=True))
    if sys.argv[1] == "record":
        Path(sys.argv[2]).write_text(json.dumps(results))
        sys.exit()
    moved = list(differences(json.loads(Path(sys.argv[2]).read_text()), results))
    print(*moved, f"{len(moved)} entries moved, in {len(results)} results.", sep="\n")
    sys.exit(bool(moved))
