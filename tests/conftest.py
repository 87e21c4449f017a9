import gc
import os

# Tests run one to a core, where threaded linear algebra only gets in the way.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")
gc.set_threshold(50_000)  # else a twelfth of the time goes into looking for garbage

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from tests.needs import SHARED_DATA, need  # noqa: E402

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption("--trials", action="store_true", help="also run the long trials")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--trials"):
        for item in items:
            if item.get_closest_marker("trial") or item.get_closest_marker("realtime"):
                item.add_marker(pytest.mark.skip(reason="a long trial: pass --trials"))


@pytest.fixture(autouse=True)
def _own_folders(tmp_path_factory, monkeypatch):
    """No test touches the user's database, rig files or caches."""
    home = tmp_path_factory.mktemp("home")
    monkeypatch.delenv("OTOLAB_DB", raising=False)
    monkeypatch.setenv("OTOLAB_HOME", str(home))
    monkeypatch.setenv("OTOLAB_RUN_DIR", str(home))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public recordings that lies beside the checkout."""
    need(SHARED_DATA.is_dir(), "the public recordings in ../shared/data")
    return SHARED_DATA


@pytest.fixture
def database(tmp_path):
    """The path of a database that does not exist yet. An engine left on it is killed."""
    from tests.sessions import kill_engine

    path = tmp_path / "lab.db"
    yield path
    kill_engine(path)
