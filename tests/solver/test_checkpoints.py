"""The stepper and the laws write a checkpoint as earlier releases did, whatever they call its parts."""

from pathlib import Path

import numpy as np
import pytest

from identifier import Simulation

STORED = Path(__file__).parents[1] / "stored/checkpoint-2"


@pytest.mark.parametrize("name", ["listening", "reviewed"])
def test_a_checkpoint_is_written_as_it_was_read(name, tmp_path):
    Simulation.load(STORED / f"{name}.npz").save(tmp_path / "again.npz")
    with np.load(STORED / f"{name}.npz") as stored, np.load(tmp_path / "again.npz") as written:
        assert set(written.files) == set(stored.files)
        for key in stored.files:
            if key.endswith(".clock"):  # its count of rows starts again with the history
                assert written[key].dtype == stored[key].dtype
            elif key != "header" and stored[key].dtype.kind != "U":  # JSON may gain fields
                np.testing.assert_array_equal(written[key], stored[key], err_msg=key, strict=True)
