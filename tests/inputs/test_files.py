"""Files that are damaged, foreign, unnamed or not in our columns."""

import io
import json
import random
import tomllib

import pandas as pd
import pytest

from bundling_tasks import cli
from bundling_tasks.core import tables
from bundling_tasks.core.errors import BundlingError
from tests.inputs.reading import catalog_of, column, lines, orders, read

ENGLISH = "sku,name\n1,Blue bowl\n2,{}\n3,Bread knife\n"


@pytest.mark.parametrize(
    ("name", "page"),
    [("Мёд", "cp1251"), ("Рис 1kg", "cp1251"), ("ふきん", "cp932"), ("醤油", "cp932"), ("김치", "cp949"), ("筷子", "gbk"), ("Masło i mąka", "cp1250")],
)  # fmt: skip
def test_one_foreign_name_among_english_ones_is_not_garbled(shop, name, page):
    path = shop.write("c.csv", ENGLISH.format(name).encode(page))
    with pytest.raises(BundlingError, match="not UTF-8.*input.encoding"):
        read(path)
    assert read(path, encoding=page)["name"][1].as_py() == name


@pytest.mark.parametrize("name", ["Crème brûlée à 2 €", "Þýðing", "Määräys", "Coração™ – 3 m³", "¿Qué? ¡Sí!"])
def test_western_european_names_need_no_setting(shop, name, caplog):
    assert read(shop.write("c.csv", ENGLISH.format(name).encode("cp1252")))["name"][1].as_py() == name
    assert "is read as cp1252" in caplog.text


@pytest.mark.parametrize("name", ["«Été» 20 °C ½”", "Crêpe", "Naïve", "£5 voucher", "Piña colada", "Tiramisù", "Bœuf"])
def test_a_short_windows_file_is_read_rightly_or_asked_about(shop, name):
    path = shop.write("c.csv", ENGLISH.format(name).encode("cp1252"))
    try:
        rows = read(path)
    except BundlingError as question:
        assert 'input.encoding: "cp1252"' in str(question)
        rows = read(path, encoding="cp1252")
    assert rows["name"][1].as_py() == name


def test_an_accent_far_down_a_file_is_seen(shop):
    content = "sku,name\n" + "1,Blue bowl\n" * 30_000 + "2,Crème brûlée\n"
    assert read(shop.write("c.csv", content.encode("cp1252")))["name"][-1].as_py() == "Crème brûlée"


def test_the_setting_leaves_unicode_files_alone(shop):
    assert read(shop.write("c.csv", ENGLISH.format("Мёд")), encoding="cp1251")["name"][1].as_py() == "Мёд"


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("sku,name\n1,Café crème\n2,Tea".encode() + b"\xff cosy\n", "Tea\ufffd cosy"),
        (b"sku,name\n1,Cafe\n2,Tea\0 cosy\n", "Tea cosy"),
        (json.dumps([{"sku": "1", "name": "Cafe"}, {"sku": "2", "name": "Tea\0 cosy"}]), "Tea cosy"),
    ],
)
def test_a_bad_byte_in_a_name_does_not_cost_the_product(shop, content, name):
    assert column(catalog_of(shop, content, encoding="utf-8"), "name")["2"] == name


def test_a_spreadsheets_units_and_total_are_no_products(shop):
    catalog = catalog_of(shop, "sku,name,price\n,,EUR\n1,Bowl,4\ntotal,Total Care rinse,3\nGrand Total:,,7\n,Sum,7\n")
    assert set(catalog.products.product_id) == {"1", "total"}
    assert "Left out a row of units and a row of totals" in catalog.notes[0]


def test_a_category_column_that_is_not_used_is_named(shop):
    assert 'aisle = "Merch Group"' in catalog_of(shop, "sku,name,Merch Group\n1,Bowl,Kitchen\n").notes[0]
    assert column(catalog_of(shop, "sku,Category,Sub-Category\n1,Kitchen,Bowls\n"), "aisle", "category") == {
        "1": ("Kitchen", "Bowls")
    }


def test_every_missing_column_is_named_with_the_nearest(shop):
    with pytest.raises(BundlingError) as refusal:
        lines(shop, "Placed,Ordr Number,Stok Code\n2026-03-09,1,a\n2026-03-09,1,b\n")
    assert (
        "no column for event_time (nearest: Placed), product_id (nearest: Stok Code), order_id (nearest: Ordr Number)."
        in str(refusal.value)
    )


def test_a_file_with_no_header_keeps_its_first_row(shop):
    content = "2026-03-09,7,date\n2026-03-09,7,fig\n2026-03-10,8,fig\n"
    with pytest.raises(BundlingError, match="it has no header"):
        lines(shop, content)
    columns = {"events": {"event_time": "column_1", "order_id": "column_2", "product_id": "column_3"}}
    assert lines(shop, content, "product_id", columns=columns) == [("date",), ("fig",), ("fig",)]
    pd.read_csv(io.StringIO(content), header=None).to_excel(book := io.BytesIO(), header=False, index=False)
    assert lines(shop, book.getvalue(), "product_id", columns=columns) == [("date",), ("fig",), ("fig",)]


@pytest.mark.parametrize(
    "content",
    [
        "fig,nut\nnut\noat,fig,nut",
        "fig,nut,\nnut,,\noat,fig,nut\n",
        "Item(s),Item 1,Item 2,Item 3\n2,fig,nut,\n1,nut,,\n3,oat,fig,nut\n",
        'order,products\n1,"fig, nut"\n2,nut\n3,"oat,fig,nut"\n',
        "items\n\"['fig', 'nut']\"\n['nut']\n\"{oat,fig,nut}\"\n",
        "items\nfig|nut\nnut\noat|fig|nut\n",
        "order_id,product_id,add_to_cart_order,reordered\n1,fig,1,0\n1,nut,2,1\n2,nut,1,0\n3,oat,1,0\n3,fig,2,0\n3,nut,3,1\n",
    ],
)
def test_baskets_with_no_times(shop, content):
    rows = pd.DataFrame(lines(shop, content, "order_id", "product_id", "event_time"))
    assert (
        list(rows.groupby(0)[1].agg(list)) == [["fig", "nut"], ["nut"], ["oat", "fig", "nut"]] and rows[2].isna().all()
    )


def order_book():
    rng = random.Random(1)
    rows = [
        (f"F{order}", f"{order % 28 + 1:02}.02.2026 10:{order % 60:02}", f"K{order % 70}", "Nord", line + 1, f"A-{item}", f"Teller Nr. {item}", rng.choice([1, 1, 2]), f"{item + 1.5:.2f}")
        for order in range(150)
        for line, item in enumerate(rng.sample(range(30), 3))
    ]  # fmt: skip
    return pd.DataFrame(
        rows, columns=["Beleg", "Datum", "Kunde", "Filiale", "Pos", "Artikel", "Text", "Menge", "Preis"]
    )


def initialised(folder, capsys):
    assert cli.main(["init", str(folder)]) == 0
    return tomllib.loads((folder / "bundling.toml").read_text())["input"], capsys.readouterr().out


@pytest.mark.parametrize("header", [True, False])
def test_init_guesses_columns_from_their_values(tmp_path, capsys, header):
    book = order_book()
    book.to_csv(tmp_path / "export.csv", index=False, header=header)
    names = dict(zip(book, book if header else (f"column_{n}" for n in range(1, 10)), strict=True))
    theirs = {"event_time": "Datum", "order_id": "Beleg", "user_id": "Kunde", "product_id": "Artikel", "name": "Text"}
    theirs |= {"quantity": "Menge", "price": "Preis"}
    assert initialised(tmp_path, capsys)[0]["columns"]["events"] == {ours: names[name] for ours, name in theirs.items()}
    assert cli.main(["check", "--config", str(tmp_path / "bundling.toml")]) == 0
    assert "450 of 450 order lines (100%) match" in capsys.readouterr().out


def test_init_takes_a_catalogues_only_column_of_categories(tmp_path, capsys):
    (tmp_path / "stock.csv").write_text("Item Code,Description,Product Line\n1,Bowl,Kitchen\n")
    assert initialised(tmp_path, capsys)[0]["columns"]["catalog"] == {
        "product_id": "Item Code",
        "name": "Description",
        "category": "Product Line",
    }


def test_init_names_only_what_is_there(tmp_path, capsys):
    assert (tmp_path / initialised(tmp_path, capsys)[0]["events"]).is_dir()
    (odd := tmp_path / "odd").mkdir()
    (odd / "notes.csv").write_text("colour,mood\nred,calm\n")
    settings, said = initialised(odd, capsys)
    assert settings["events"] == "notes.csv" and "no column for" in said


def test_init_takes_instacarts_files_as_they_come(shop, capsys):
    shop.config.unlink(), (shop.path / "catalog.csv").unlink()
    shop.write("aisles.csv", "aisle_id,aisle\n4,dried fruit\n")
    shop.write("departments.csv", "department_id,department\n2,snacks\n")
    shop.write("products.csv", "product_id,product_name,aisle_id,department_id\n1,Figs,4,2\n")
    shop.write("orders.csv", "order_id,user_id,eval_set,order_number,order_dow\n1,5,prior,1,2\n2,5,train,2,2\n")
    for part in ("prior", "train"):
        shop.write(f"order_products__{part}.csv", "order_id,product_id,add_to_cart_order,reordered\n")
    settings, _ = initialised(shop.path, capsys)
    assert settings["events"] == "order_products__*.csv"
    products = shop.run("catalog").read(tables.PRODUCTS, ["name", "department", "aisle"])
    assert products.values.tolist() == [["Figs", "snacks", "dried fruit"]]


def checked(shop, capsys, *words):
    code = cli.main(["check", *map(str, words), "--config", str(shop.config)])
    printed = capsys.readouterr()
    return code, printed.out + printed.err


def test_check_names_all_that_would_stop_the_night(shop, capsys):
    shop.write("events/1.csv", orders(*[["tea,,3", "mug,,6"]] * 99, ["tea,,3", "gone,,1"]))
    shop.write("rules.csv", "rule,product_id\nblok,tea\n")
    code, said = checked(shop.configure(rules="rules.csv"), capsys)
    assert (
        code == 1
        and "199 of 200 order lines" in said
        and "Only 99 purchase baskets" in said
        and "did you mean block" in said
    )
    shop.write("events/2.csv", "date,order,sku\n2026-03-05,x,tea\n2026-03-05,x,jam\n")
    code, said = checked(shop.configure(), capsys)
    assert code == 0 and "bundling run --date 2026-03-05" in said
    assert "0 usable events for 2026-03-08" in checked(shop, capsys, "--date", "2026-03-08")[1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("product_id,aisle\n1,Hot\n1,Cold\n", "conflicting rows"),
        ("rule,value\nlimit,1.5\n", "its value must be"),
        ("date,order,sku\n" + "2026-03-05,1,a\nsoon,1,a\n" * 6, "50% of its rows are rejected"),
    ],
)
def test_check_refuses_a_file_that_the_night_would(shop, capsys, content, message):
    code, said = checked(shop, capsys, shop.write("file.csv", content))
    assert code == 1 and message in said


def test_check_judges_rejected_rows_by_the_day_as_the_night_does(shop, capsys):
    for hour in range(10):
        rows = [f"2026-03-10 {hour:02}:00:00,{hour},{product}\n" for product in ("tea", "mug", "")]
        shop.write(f"events/{hour}.csv", "date,order,sku\n" + "".join(rows))
    assert cli.main(["check", "--config", str(shop.config)]) == 1
    assert "33% of the rows are rejected for 2026-03-10" in capsys.readouterr().err
