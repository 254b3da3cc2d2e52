from pathlib import Path

import pytest
import tomli_w
from risks.cases import STOP


@pytest.fixture(autouse=True)
def stop_toml(in_a_folder_of_its_own):
    Path("stop.toml").write_text(tomli_w.dumps(STOP))
