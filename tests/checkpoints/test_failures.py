from datetime import timedelta

import pytest

from bundling_tasks.core import storage, tables
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.core.lake import write_table
from bundling_tasks.demo.simulated import LAST_DAY
from bundling_tasks.pipeline.runner import run_stages, run_with_upstream
from bundling_tasks.warehouse.publish import showing, warehouse
from tests.shops import HEADER


def views(day, count):
    return "".join(f"2026-03-{day:02}T09:00:00Z,u{n},view,tea,,,,\n" for n in range(count))


def fails(expected, seen, fix):
    return pytest.raises(
        BundlingError, match=f"(?s)Expected: [^\n]*{expected}.*Seen: [^\n]*{seen}.*What to do: [^\n]*{fix}"
    )


@pytest.mark.heavy
def test_input_fails_on_too_many_rejects_but_not_on_one(shop):
    shop.write("events/a.csv", HEADER + views(10, 3) + "soon,u,view,tea,,,,\n")
    shop.run("check_input")
    shop.write("events/b.csv", HEADER + views(10, 30) + "soon,u,view,tea,,,,\n" * 10)
    with fails("rows are rejected", r"0\.25 for .*b\.csv \(10 × event_time is not a time", "bundling check"):
        shop.run("check_input")
    assert "input-files" in storage.read_bytes(f"{shop.night().folder}/checks/site/index.html").decode()


@pytest.mark.heavy
def test_input_fails_on_a_quiet_or_empty_day_until_it_is_accepted(shop):
    shop.write("events/a.csv", HEADER + "".join(views(day, 200) for day in range(3, 9)) + views(10, 20))
    with fails("25% of a usual day", r"20 for 2026-03-10 \(a usual day has 200\)", "Accept volume"):
        shop.run("check_input")
    with fails("the day has events", "0 for 2026-03-09", "closed_days"):
        shop.run("check_input", "2026-03-09")
    shop.run("check_input", accept_volume=True)
    shop.add("closed_days = [2026-03-09]").run("check_input", "2026-03-09")


@pytest.mark.heavy
def test_baskets_fail_with_too_few_orders_and_say_how_many_are_needed(shop):
    shop.write(
        "events/a.csv",
        HEADER + "".join(f"2026-03-10T09:00:00Z,u,purchase,{product},o,,1,\n" for product in ("tea", "mug")),
    )
    with fails("at least 100 purchase baskets", "1 for", "100 such orders are needed"):
        shop.run()


def test_embeddings_fail_when_training_diverges_and_last_night_stays(two_nights, tmp_path):
    shop, yesterday = two_nights.copy(tmp_path / "copy"), LAST_DAY - timedelta(days=1)
    run_stages(shop.night(yesterday), ["publish"])
    night = shop.add("[embeddings]\nlearning_rate = 500.0\nmax_epochs = 3").night()
    with fails("knowing nothing", "the purchase space", "learning_rate"):
        run_stages(night, ["embed_purchase", "check_embeddings", "publish"])
    with warehouse(night.config) as database:
        assert showing(database) == yesterday


@pytest.mark.parametrize(
    ("figure", "value", "expected"),
    [("r_hat", 1.2, "R-hat"), ("effective_draws", 30, "effective sample"), ("divergent_share", 0.1, "diverge")],
)
def test_the_model_fails_on_each_diagnostic(copied, figure, value, expected):
    night = copied.night()
    manifest = night.committed("fit_aisle_model") | {"fingerprint": "changed"}
    manifest["facts"]["diagnostics"][figure] = value
    storage.write_json(f"{night.folder}/fit_aisle_model.json", manifest)
    with fails(expected, str(value), "model.tune"):
        run_stages(night, ["check_model"])


@pytest.mark.parametrize(
    ("table", "spoil", "expected"),
    [
        (tables.BUNDLES, lambda rows: rows.iloc[[0, 0]], "appears once"),
        (tables.PRODUCT_BUNDLES, lambda rows: rows.assign(margin=-1.0), "margin is positive"),
        (tables.DISCOVERIES, lambda rows: rows.assign(addon_id="gone"), "in stock"),
        (tables.BUNDLES, lambda rows: rows.assign(p_add_to_cart=float("nan")), "between 0 and 1"),
    ],
)
def test_bundles_fail_even_if_their_check_was_marked_a_success(two_nights, tmp_path, table, spoil, expected):
    night = two_nights.copy(tmp_path / "own").night()
    run_with_upstream(night, "check_bundles", again=True)
    spoilt, manifest = spoil(night.read(tables.BUNDLES)), night.committed("score")
    write_table(night.uri(table), spoilt)
    # Or else the table would be seen as damaged, and made again.
    storage.write_json(f"{night.folder}/score.json", manifest | {"rows": manifest["rows"] | {table.name: len(spoilt)}})
    storage.remove(f"{night.folder}/check_bundles.json")
    with fails(expected, r" \+ .* in .* \(\w+ bundles\)", ""):
        run_with_upstream(night, "publish")
    with warehouse(night.config) as database:
        assert showing(database) is None
