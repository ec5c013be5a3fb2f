import os
from pathlib import Path

# Before numpy and Qt load. The suite runs in several processes, which must not each take every core.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

import pytest
from hypothesis import settings

import sipmlab  # noqa: F401  (claims the names of our packages)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_home(tmp_path_factory):
    """Logs, settings and rescued runs stay out of the user's folders, also in child processes."""
    home = tmp_path_factory.mktemp("home")
    with pytest.MonkeyPatch.context() as patch:
        for name in ("STATE", "DATA", "CONFIG"):
            patch.setenv(f"XDG_{name}_HOME", str(home / name.lower()))
        yield home


SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def data():
    """The folder of other labs' measurements."""
    if not SHARED.is_dir():
        pytest.skip("the folder ../shared, with other labs' data, is absent")
    return SHARED / "data"
