"""Pickles written by earlier releases open, and give the answers that they gave then."""

import lzma
import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from stored_objects import OBJECTS, numbers

STORED = {
    (path.name.partition(".")[0], name): entry
    for path in sorted(Path(__file__).with_name("stored").glob("*.pickle.xz"))
    for name, entry in pickle.loads(lzma.decompress(path.read_bytes())).items()
}


def test_the_first_release_is_covered():
    assert {"life cycle with lags", "model with genotypes", "equilibrium"} <= {
        name for release, name in STORED if release == "ec9c470"
    }


@pytest.mark.parametrize(("release", "name"), STORED)
def test_a_stored_object_gives_its_old_answer(release, name):
    pickles, answer = STORED[release, name]
    _, ask = OBJECTS[name]
    for stored in pickles:
        item = pickle.loads(stored)
        assert repr(item)
        for copy in item, pickle.loads(pickle.dumps(item)):
            assert_allclose(numbers(ask(copy)), answer, rtol=1e-9, atol=1e-12)
