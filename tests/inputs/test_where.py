"""`input.where` on files. The expected rows are those that were written for the one market."""

import io
import json

import pandas as pd
import pytest

from bundling_tasks.cli import main
from bundling_tasks.core.config import Reading
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.inputs import event_folders, gather
from tests.shops import SPARK

COLUMNS = ["event_time", "order_id", "product_id", "Market"]
GERMAN = [("2026-03-10 09:00:00", "1", "tea", "DE"), ("2026-03-10 09:00:00", "1", "mug", "DE")]
OTHERS = [("2026-03-10 10:00:00", "2", "jam", "AT"), ("2026-03-10 11:00:00", "3", "bun", None)]
MIXED = pd.DataFrame([OTHERS[0], *GERMAN, OTHERS[1]], columns=COLUMNS)
WHERE = 'where = { market = "DE" }'


def as_excel(rows):
    rows.to_excel(content := io.BytesIO(), index=False)
    return content.getvalue()


FORMATS = {
    "csv": lambda rows: rows.to_csv(index=False),
    "padded.csv": lambda rows: rows.assign(Market=rows.Market + " ").to_csv(index=False),
    "parquet": lambda rows: rows.to_parquet(),
    "jsonl": lambda rows: rows.to_json(orient="records", lines=True),
    "xlsx": as_excel,
}


def ingested(shop):
    rows = pd.concat(map(pd.read_parquet, event_folders(shop.run("ingest"))))
    return sorted(zip(rows.order_id, rows.product_id, strict=True))


@pytest.mark.parametrize("engine", ["", pytest.param(SPARK, marks=pytest.mark.heavy)])
def test_only_one_markets_rows_are_read_from_any_format(shop, engine):
    for name, write in FORMATS.items():
        shop.write(f"events/mixed.{name}", write(MIXED.assign(order_id=name + MIXED.order_id)))
        shop.write(f"events/others.{name}", write(pd.DataFrame(OTHERS, columns=COLUMNS)))
    expected = sorted((f"{name}1", product) for name in FORMATS for product in ("mug", "tea"))
    assert ingested(shop.configure(f"{WHERE}\n{engine}")) == expected


def test_another_markets_faults_and_spellings_do_not_count(shop):
    foreign = pd.DataFrame([("03/04/2026 10:00", "9", None, "US")] * 20, columns=COLUMNS)
    shop.write("events/all.csv", pd.concat([MIXED, foreign]).to_csv(index=False))
    [file] = shop.configure(WHERE).run("ingest").facts("ingest")["files"]
    assert [(count["status"], count["rows"]) for count in file["counts"]] == [("kept", 2)]


def test_a_list_keeps_any_of_its_values_and_a_new_value_reads_the_files_again(shop):
    shop.write("events/all.csv", MIXED.to_csv(index=False))
    assert ingested(shop.configure('where = { market = ["AT", ""] }')) == [("2", "jam"), ("3", "bun")]
    assert ingested(shop.configure('where = { market = ["AT", "DE"], order_id = 2 }')) == [("2", "jam")]


def test_a_nested_key_is_tested_and_a_file_of_json_may_lack_it(shop):
    def line(row, **more):
        return json.dumps(dict(zip(COLUMNS[:3], row, strict=False)) | more) + "\n"

    shop.write("events/a.jsonl", "".join(line(row, geo={"country": row[3]}) for row in GERMAN + OTHERS))
    shop.write("events/b.jsonl", line(OTHERS[0]))
    assert ingested(shop.configure('where = { "geo.country" = "DE" }')) == [("1", "mug"), ("1", "tea")]
    with pytest.raises(BundlingError, match=r"no column geo\.contry.*Did you mean geo\.country"):
        ingested(shop.configure('where = { "geo.contry" = "DE" }'))


def test_the_column_may_be_in_the_file_of_orders(shop):
    shop.write("events/lines.csv", MIXED[["order_id", "product_id"]].to_csv(index=False))
    shop.write("orders.csv", MIXED.drop(columns="product_id").drop_duplicates().to_csv(index=False))
    assert ingested(shop.configure(WHERE, orders="orders.csv")) == [("1", "mug"), ("1", "tea")]
    with pytest.raises(BundlingError, match=r'No row of .*orders\.csv has Market = "FR"'):
        ingested(shop.configure('where = { market = "FR" }', orders="orders.csv"))


def test_a_catalogue_is_narrowed_if_it_has_the_column_and_rules_never_are(shop):
    shop.write("rules.csv", "rule,brand,market\nblock,Acme,AT\n")
    config = shop.configure(WHERE, rules="rules.csv").night().config

    def rows(kind):
        return pd.concat(gather(config, kind).rows.values())

    assert len(rows("catalog")) == 10 and len(rows("rules")) == 1
    shop.write("catalog.csv", "product_id,name,price,market\ntea,Tea,4,AT\ntea,Tee,3,DE\njam,Jam,2,AT\n")
    assert rows("catalog")[["name", "price"]].values.tolist() == [["Tee", 3]]
    shop.write("catalog.csv", "product_id,name,price,market\ntea,Tea,4,AT\n")
    with pytest.raises(BundlingError, match=r'No row of .*catalog\.csv has market = "DE"'):
        rows("catalog")


def test_a_mistake_names_its_fix_and_only_check_shows_the_cells(shop, capsys):
    shop.write("events/all.csv", MIXED.to_csv(index=False))
    with pytest.raises(BundlingError, match="no column markt, which input.where names. Did you mean Market?"):
        shop.configure('where = { markt = "DE" }').run("ingest")
    shop.configure('where = { market = "de" }')
    for _ in range(2):  # the second time, the file is known and is not parsed
        with pytest.raises(BundlingError, match='has Market = "de". Correct input.where') as raised:
            shop.run("ingest")
    assert "AT" not in str(raised.value)
    assert main(["check", "--config", str(shop.config)]) == 1
    assert 'Its rows have "DE", "AT", "".' in capsys.readouterr().err


@pytest.mark.parametrize("where", ["market = []", "market = 1.5", 'geo.country = "DE"'])
def test_a_value_that_is_no_text_is_refused(shop, where):
    with pytest.raises(BundlingError, match="input.where.*must be a value or a list"):
        shop.configure(f"where = {{ {where} }}").night()


def test_an_unused_setting_changes_no_key_in_the_lake():
    assert "where" not in Reading().model_dump()
    assert Reading(where={"market": "DE"}).model_dump()["where"] == {"market": ["DE"]}
