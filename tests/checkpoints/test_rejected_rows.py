"""The bar on bad rows is for a day, however its rows are filed."""

from collections import defaultdict
from datetime import datetime, timedelta

import pytest

from bundling_tasks.checkpoints.runner import CheckpointFailed
from tests.shops import HEADER, notes

pytestmark = pytest.mark.heavy

LAST_HOUR = datetime(2026, 3, 10, 23)
FAULTS = {"no product": "{time},u,view,,,,,\n", "no time": "soon,u,view,tea,,,,\n"}
FILINGS = {"one file": "all", "daily files": "%Y-%m-%d", "hourly files": "%Y-%m-%d-%H"}


def deliver(shop, filing, is_bad, fault="no product", hours=339, rows_an_hour=4):
    """`is_bad` is given each row's number, counted back from the newest."""
    files = defaultdict(str)
    for number in range(hours * rows_an_hour):
        time = LAST_HOUR - timedelta(hours=number // rows_an_hour)
        row = FAULTS[fault] if is_bad(number) else f"{{time}},u{number},view,tea,,,,\n"
        files[time.strftime(FILINGS[filing])] += row.format(time=time.isoformat())
    for name, rows in files.items():
        shop.write(f"events/{name}.csv", HEADER + rows)


def refusal(shop):
    try:
        shop.run("check_input")
    except CheckpointFailed as failure:
        assert len(failure.expected) == 1 and "rows are rejected" in failure.expected[0]
        return str(failure)
    return None


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("filing", ["one file", "hourly files"])
def test_28_percent_of_bad_rows_stop_the_night_however_they_are_filed(shop, filing, fault):
    deliver(shop, filing, lambda number: number * 7 % 25 < 7, fault)
    assert f"for 2026-03-10, in {shop.path}/events/{'all.csv' if filing == 'one file' else '2026-03-10-'}" in refusal(
        shop
    )


@pytest.mark.parametrize("filing", FILINGS)
def test_a_few_bad_rows_pass_even_where_they_fill_a_file(shop, filing):
    deliver(shop, filing, lambda number: number % 30 == 5, "no time", hours=200, rows_an_hour=1)
    assert not refusal(shop)


@pytest.mark.parametrize("filing", ["one file", "daily files"])
@pytest.mark.parametrize(("day", "first_row"), [("2026-03-10", 0), ("2026-03-08", 192)])
def test_a_bad_day_is_not_hidden_by_the_good_ones(shop, filing, day, first_row):
    deliver(shop, filing, lambda number: first_row <= number < first_row + 24)
    seen = refusal(shop).split("Seen: ")[1].splitlines()[0]
    assert seen.startswith(f"0.25 for {day}, in ") and seen.endswith(".csv (24 × no product_id)")


def test_a_small_shops_days_are_also_judged_together(shop):
    deliver(shop, "daily files", lambda number: number % 6 == 0, rows_an_hour=1)  # four a day
    assert "for all the days from" in refusal(shop)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("rows", [1, 8])
def test_a_few_bad_rows_that_are_seven_weeks_old_do_not_stop_tonight(shop, fault, rows):
    deliver(shop, "daily files", lambda number: False, hours=72, rows_an_hour=10)
    shop.write("events/2026-01-20.csv", HEADER + FAULTS[fault].format(time="2026-01-20T09:00:00") * rows)
    assert not refusal(shop)
    assert f"2026-01-20.csv: rejected {rows} × " in notes(shop.night())


def test_exposures_are_judged_by_the_shops_day_too(shop):
    deliver(shop, "one file", lambda number: False, hours=24)
    header, view = "event_time,user_id,focal_id,addon_id,action\n", "2026-03-{}:00:00Z,u,tea,{},view\n"
    shop.write("exposures/old.csv", header + view.format("01T09", ""))
    for hour in range(6):  # of the evening of 10 March in Los Angeles
        shop.write(
            f"exposures/{hour}.csv", header + view.format(f"11T0{hour}", "mug") * 3 + view.format(f"11T0{hour}", "")
        )
    shop.configure(exposures="exposures", timezone="America/Los_Angeles")
    assert "0.25 for 2026-03-10, in " in refusal(shop)
    (shop.path / "exposures/0.csv").unlink()
    shop.write("exposures/good.csv", header + view.format("09T20", "mug") * 200)
    assert not refusal(shop)
