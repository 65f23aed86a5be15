from conftest import ROOT

import bayesrel as br

FAULTS = ROOT / "tests" / "fixtures" / "tables"
JUTE = br.datasets.jute()


def agrees_with_exact(fit):
    return br.validate(fit, methods=["exact"]).table.loc["exact", "verdict"] == "agrees"
