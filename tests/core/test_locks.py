import asyncio
import threading
import time

import pytest

from bundling_tasks.core import inbox, locks, storage
from bundling_tasks.serving.feed import Feed, Report
from bundling_tasks.serving.recording import Recorder
from bundling_tasks.serving.service import now
from tests.servers import object_store


@pytest.fixture(scope="module")
def bucket():
    with object_store("s3") as uri:
        yield uri


def in_store(shop, bucket):
    return shop.add(f'[lake]\npath = "{bucket}/{shop.path.parent.name}"').night().config


@pytest.mark.parametrize("where", ["disk", pytest.param("store", marks=pytest.mark.heavy)])
def test_a_lock_is_shared_only_among_those_who_ask_to_share_it(shop, request, monkeypatch, where):
    def work(shared):
        with locks.held(config, "it", shared), locks.held(config, "it", shared):
            inside.append(shared)
            time.sleep(0.3)
            company.append(list(inside))
            inside.remove(shared)

    monkeypatch.setattr(locks, "RETRY_SECONDS", 0.2)
    config = shop.night().config if where == "disk" else in_store(shop, request.getfixturevalue("bucket"))
    inside, company = [], []
    with locks.held(config, "it", shared=True):
        workers = [threading.Thread(target=work, args=[shared]) for shared in (True, True, False, False)]
        for worker in workers:
            worker.start()
        workers[0].join()
        workers[1].join()
        assert len(company) == 2
    for worker in workers:
        worker.join()
    assert company[2:] == [[False], [False]]


@pytest.mark.parametrize("where", ["disk", pytest.param("store", marks=pytest.mark.heavy)])
def test_a_lock_is_free_unless_it_is_held(shop, request, where):
    config = shop.night().config if where == "disk" else in_store(shop, request.getfixturevalue("bucket"))
    with locks.held(config, "some"):
        assert not locks.is_free(config, "some") and locks.is_free(config, "other")
    assert locks.is_free(config, "some")


@pytest.mark.heavy
def test_the_claim_of_a_run_that_died_lapses(shop, bucket, monkeypatch):
    config = in_store(shop, bucket)
    storage.write_bytes(f"{config.lake.path}/locks/it/dead.alone", b"claimed")
    monkeypatch.setattr(locks, "STALE_SECONDS", 2)
    started = time.monotonic()
    with locks.held(config, "it"):
        assert time.monotonic() - started > 0.5


@pytest.mark.heavy
def test_a_copy_merges_its_writes_to_an_object_store_and_another_misses_none(shop, bucket):
    async def write_and_tidy():
        for number in range(20):
            report = dict.fromkeys(Report._fields) | {
                "product_id": str(number),
                "received_at": now(),
                "currency": "EUR",
            }
            await recorder.record(inbox.PRODUCTS, [report])
            if number == 10:
                feed.take(feed.news(config))
        await recorder.tidy()

    config = in_store(shop, bucket)
    recorder, feed = Recorder(config), Feed("EUR", None)
    asyncio.run(write_and_tidy())
    feed.take(feed.news(config))
    assert len(inbox.files(config, inbox.PRODUCTS)) == 1
    assert len(list(inbox.read(config, inbox.PRODUCTS))) == len(feed.by_id) == 20
