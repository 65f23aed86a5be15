import json

import pytest
from conftest import ROOT

from crosscheck.pins import MODELS, pinned

RECORDED = json.loads((ROOT / "tests" / "fixtures" / "pins.json").read_text())


@pytest.mark.parametrize("name", MODELS)
def test_nothing_has_moved(name):
    recorded = RECORDED[name]
    found = pinned(MODELS[name](), recorded["point"])
    assert found["kinds"] == recorded["kinds"]
    for key in ("log_likelihood", "log_odds"):
        assert found[key] == pytest.approx(recorded[key], rel=1e-7, abs=1e-7), key
    for key in ("priors", "log_posterior", "mle"):  # these come from searches, which rounding can end a step sooner
        assert found[key] == (recorded[key] and pytest.approx(recorded[key], rel=1e-3)), key
