import os
import shutil
import signal
import uuid
from datetime import timedelta

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

from bundling_tasks.demo.simulated import LAST_DAY, Shop
from bundling_tasks.inputs.sources import settling
from tests import servers
from tests.shops import CATALOG, QUICK_FIT, SMALL, TINY, Folder
from tests.trades import costed

# On tiny inputs, the JVM's optimising compiler costs more than it saves.
os.environ["JAVA_TOOL_OPTIONS"] = "-XX:TieredStopAtLevel=1 -Xmn200m"
os.environ["SNOWFLAKE_DISABLE_PLATFORM_DETECTION"] = "true"
# A background job ignores Ctrl-C, and so would the servers that it starts, which are stopped that way.
signal.signal(signal.SIGINT, signal.default_int_handler)

settling.QUIET_SECONDS = 0  # a test has finished writing its files

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def shop(tmp_path):
    """A catalogue of ten products and no events yet."""
    folder = Folder(tmp_path / "shop").configure()
    folder.write("catalog.csv", CATALOG)
    (folder.path / "events").mkdir()
    return folder


@pytest.fixture(scope="session")
def truth():
    return Shop(SMALL)


@pytest.fixture(scope="session")
def built_once(tmp_path_factory):
    """The first worker to ask for a shop builds it. Each gets a copy, since even publishing writes to the lake."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if "PYTEST_XDIST_WORKER" in os.environ else own

    def get(name, build):
        original, done = Folder(shared / f"{name}-original"), shared / f"{name}.done"
        with FileLock(shared / f"{name}.lock"):
            if not done.exists():
                build(original)
                done.touch()
        return original.copy(own / name)

    return get


@pytest.fixture(scope="session")
def finished(built_once, truth):
    """A simulated shop with views and a test, run to the end. Tests that change it take `copied`."""

    def build(folder):
        truth.write(folder.path)
        folder.add(QUICK_FIT).run("expire")

    return built_once("finished", build)


@pytest.fixture
def copied(finished, tmp_path):
    return finished.copy(tmp_path / "copy")


@pytest.fixture(scope="session")
def two_nights(built_once):
    """A tiny shop with orders but no views, costs, prices, brands or test, with two nights in its lake."""

    def build(folder):
        folder.orders_only(TINY)
        for day in (LAST_DAY - timedelta(days=1), LAST_DAY):
            folder.run("check_bundles", day)

    return built_once("two_nights", build)


@pytest.fixture(scope="session")
def costed_trade(built_once):
    return built_once("costed_trade", costed)


@pytest.fixture(autouse=True)
def same_night_on_show(request):
    """A rollback is recorded in the lake, and one test's must not reach the next that shares the shop."""
    shared = [request.getfixturevalue(name) for name in ("finished", "two_nights") if name in request.fixturenames]
    markers = [shop.path / "lake/showing.json" for shop in shared]
    before = {marker: marker.read_bytes() for marker in markers if marker.exists()}
    yield
    for marker in markers:
        marker.unlink(missing_ok=True)
    for marker, content in before.items():
        marker.write_bytes(content)


@pytest.fixture(scope="session")
def postgresql():
    with servers.postgresql() as url:
        yield url


@pytest.fixture(scope="session")
def bigquery():
    with servers.bigquery() as url:
        yield url


@pytest.fixture(scope="session")
def snowflake():
    with servers.snowflake() as url:
        yield url


@pytest.fixture
def new_database(postgresql):
    import psycopg

    def create():
        with psycopg.connect(f"{postgresql}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {(name := 'd' + uuid.uuid4().hex)}")
        return f"{postgresql}/{name}"

    return create


@pytest.fixture(params=["duckdb", "postgresql"])
def new_warehouse(request, tmp_path):
    if request.param == "postgresql":
        return request.getfixturevalue("new_database")
    if request.param != "duckdb":  # the emulators, for the tests that ask for them
        return lambda: request.getfixturevalue(request.param).format(f"d{uuid.uuid4().hex}")
    return lambda: str(tmp_path / f"w{uuid.uuid4().hex}.duckdb")


@pytest.fixture
def browser():
    from playwright.sync_api import sync_playwright

    chromium = servers.need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])
        yield launched
        launched.close()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A whole night needs TensorFlow."""
    for item in items:
        if "built_once" in item.fixturenames:
            item.add_marker(pytest.mark.heavy)
