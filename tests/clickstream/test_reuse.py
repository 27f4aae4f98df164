import random
import shutil
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest

from bundling_tasks.clickstream import reuse
from bundling_tasks.core import tables
from bundling_tasks.pipeline.forgetting import forget
from tests.shops import CATALOG, Folder

pytestmark = pytest.mark.heavy
HEADER = "event_time,user_id,event_type,product_id,order_id,event_id,quantity,price,account_id\n"
SHOWN = "event_time,user_id,focal_id,addon_id,action\n"
# Each shopper here is touched by one kind of change alone, from far outside their own days.
QUIET = """2026-03-02T10:00:00Z,early,purchase,tea,old,,1,2,
2026-03-09T10:00:00Z,resender,purchase,tea,old,,1,2,
2026-03-09T10:00:00Z,second,purchase,jam,shared,,1,2,
2026-03-09T10:00:00Z,third,purchase,jam,gone,,1,2,
2026-03-09T10:00:00Z,browser,view,jam,,,,,
2026-03-09T10:00:00Z,tablet,view,jam,,,,,
2026-03-09T18:00:00Z,tablet,view,mug,,,,,ann
2026-03-09T10:00:00Z,taker,purchase,mug,taken,,1,2,
2026-03-09T10:00:00Z,sized,view,7,,,,,
2026-03-09T10:00:00Z,echo,view,tea,,e1,,,
2026-03-09T10:00:00Z,leaver,view,tea,,,,,
"""
REMOVED = "2026-03-08T10:00:00Z,first,purchase,jam,gone,,1,2,\n2026-03-11T10:00:00Z,echo,view,tea,,e1,,,\n"
LATE = """2026-03-08T12:00:00Z,other,purchase,jam,shared,,1,2,
2026-03-08T12:00:00Z,,purchase,bun,,,1,2,
"""
LOGINS = "2026-03-11T12:00:00Z,browser,login,,,,,,bob\n2026-03-11T12:00:00Z,tablet,login,,,,,,cy\n"


def day_of_events(day):
    """Visits cross midnight, some shoppers return, and some events come twice."""
    draw, lines = random.Random(day), []
    for visit in range(12):
        user = draw.choice([f"regular{draw.randrange(6)}", f"once{day}-{visit}", f"once{day}-{visit}", ""])
        time = datetime(2026, 3, day, draw.choice([0, 9, 23]), draw.choice([5, 50]), tzinfo=UTC)
        for product in draw.sample(["tea", "mug", "jam", "bun", "cap-s", "cap-l"], 4):
            time += timedelta(minutes=draw.choice([1, 8]))
            kind, order = draw.choice([("view", ""), ("purchase", f"o{day}-{visit}")])
            lines += [f"{time.isoformat()},{user},{kind},{product},{order},,1,2,\n"] * draw.choice([1, 1, 1, 2])
    return HEADER + "".join(lines)


def test_reused_sessions_equal_a_cold_runs_whatever_has_changed(shop, tmp_path, monkeypatch):
    monkeypatch.setattr(reuse, "WORTHWHILE", 0)

    def result(folder, day):
        night = folder.run("sessionize", day, checks=False)
        return night.read(tables.SESSIONS).sort_values("session_id", ignore_index=True), night.facts("sessionize")

    def reused(day):
        shutil.rmtree(cold := tmp_path / "cold", ignore_errors=True)
        shutil.copytree(shop.path, cold, ignore=shutil.ignore_patterns("nights"))
        (sessions, facts), (expected, cold_facts) = result(shop, day), result(Folder(cold), day)
        pd.testing.assert_frame_equal(sessions, expected)
        assert facts | {"reused": 0} == cold_facts
        return facts["reused"] / facts["sessions"]

    def configure(more=""):
        return shop.configure(f"[input.event_types]\nlogin = 'ignore'\n[window]\ndays = 16\n{more}", exposures="shown")

    for day in range(1, 20):
        shop.write(f"events/{day}.csv", day_of_events(day))
    shop.write("events/quiet.csv", HEADER + QUIET)
    removed = shop.write("events/removed.csv", HEADER + REMOVED)
    shop.write("shown/log.csv", f"{SHOWN}2026-03-09T09:00:00Z,taker,tea,mug,view\n")
    configure().run("sessionize", "2026-03-17", checks=False)
    assert 0.5 < reused("2026-03-18") < 1, "the next night"

    removed.unlink()
    shop.write("events/late.csv", HEADER + LATE + LOGINS)
    shop.write("events/14.csv", day_of_events(14).replace(",1,2,\n", ",2,,\n", 9))
    shop.write("shown/late.csv", f"{SHOWN}2026-03-09T09:01:00Z,taker,tea,mug,cart\n")
    shop.write("catalog.csv", CATALOG.replace("Forks,1.00,", "Forks,1.00,007"))
    assert 0.3 < reused("2026-03-17") < 1, "an earlier night, with late, corrected and removed files"

    forget(shop.night().config, "leaver")
    assert reused("2026-03-19") == 0, "rows have gone from a file that stays"
    configure("[sessions]\ngap_minutes = 5")
    assert reused("2026-03-19") == 0, "other settings"
