"""Dozens of commands and reports certify the same few designs. The suite proves each once.

The tests of the certificate and of the theory call the product's own functions, without this.
"""

import os
import pickle
from dataclasses import astuple
from hashlib import sha256
from pathlib import Path

FOLDER = "PLATOON_TESTS_PROOFS"
"""The variable that names a folder, new for each run of the suite."""


def remembering(prove):
    def remembered(pair, link):
        design = repr((pair, link)), astuple(pair), astuple(link)
        path = Path(os.environ[FOLDER], sha256(pickle.dumps(design)).hexdigest())
        if not path.exists():
            partial = path.with_suffix(f".{os.getpid()}")
            partial.write_bytes(pickle.dumps(prove(pair, link)))
            partial.replace(path)
        return pickle.loads(path.read_bytes())

    return remembered
