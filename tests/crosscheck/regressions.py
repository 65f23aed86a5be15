"""Generated problems that once showed a fault, kept as data so that a change to the generator cannot lose them."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np

import bayesrel as br
from crosscheck.cases import Case, Part

FOLDER = Path(__file__).parent.parent / "fixtures" / "regressions"


def _written(sample):
    value, status, count, upper = sample.rows.columns()
    columns = {"value": value, "status": status, "count": count, "upper": upper}
    columns["entry"], columns["limit"] = sample.rows.windows()
    rows = {name: np.where(np.isin(c, [-np.inf, np.inf]), None, c).tolist() for name, c in columns.items()}
    return rows | {"scheme": sample.scheme.to_dict() if isinstance(sample.scheme, br.Scheme) else None}


def _sample(rows):
    return br.Sample.from_rows(**rows | {"scheme": rows["scheme"] and br.Scheme(**rows["scheme"])})


def keep(name, case):
    """Store a case, as in ``keep("what_it_shows", generate(11542))``."""
    parts = [vars(part) | {"sample": part.sample and _written(part.sample)} for part in case.parts]
    record = vars(case) | {"parts": parts, "system": case.system and asdict(case.system)}
    (FOLDER / f"{name}.json").write_text(json.dumps(record) + "\n")


def kept(name):
    """Return a stored case."""
    record = json.loads((FOLDER / f"{name}.json").read_text())
    parts = tuple(Part(**part | {"sample": part["sample"] and _sample(part["sample"])}) for part in record["parts"])
    return Case(**record | {"parts": parts, "system": record["system"] and br.System(**record["system"])})
