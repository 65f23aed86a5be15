import numpy as np
import pytest
from examples.sound_samples import doubts, sound

from bayesrel import Sample


@pytest.mark.parametrize("header", ["mode", "Failure Mode", "FractureOrigin", "failure_type", "Location of fracture"])
def test_a_column_of_failure_modes(header):
    def with_labels(labels):
        return Sample.from_rows(sound(30), columns={header: labels})

    assert doubts(with_labels(["edge", "pore"] * 15), 40.0) == {"failure_modes"}
    assert doubts(with_labels(["edge", "Edge", ""] * 10), 40.0) == set()
    as_condition = {"covariates": [header], "at": {header: "edge"}}
    assert "failure_modes" in doubts(with_labels(["edge", "pore"] * 15), 40.0, **as_condition)


def test_modes_are_known_by_their_content_and_not_by_every_use_of_the_word():
    x = sound(30)
    failed, labels = x < 101, np.array(["bord", "pore"] * 15)
    rows = np.minimum(x, 101), np.where(failed, "failed", "censored")
    assert doubts(Sample.from_rows(*rows, columns={"amorce": np.where(failed, labels, "")}), 40.0) == {"failure_modes"}
    assert doubts(Sample.from_rows(*rows, columns={"test mode": labels, "model": labels}), 40.0) == set()
    one_seen = np.where(failed, "edge", "other mode")
    assert doubts(Sample.from_rows(*rows, columns={"mode": one_seen}), 40.0) == set()
