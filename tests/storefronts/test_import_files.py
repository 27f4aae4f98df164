import io

import pandas as pd
import pytest

from bundling_tasks.bundles import decisions
from bundling_tasks.cli import main
from bundling_tasks.core import tables
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.pipeline.runner import run_stages
from bundling_tasks.storefronts.import_files import COMPLEMENTARY, import_rows

# Each shop already links tea to jam and to a product that the catalogue lacks, and bun to jam.
EXPORTS = {
    "shopify": f"""Handle,Title,Type,Option1 Name,Option1 Value,Variant SKU,Variant Price,{COMPLEMENTARY}
green-tea,=Tea &amp; <b>more</b>,Tea,Size,Small,tea,3.50,berry-jam; by-hand
green-tea,,,,Large,tea-l,5.50,
mug,"Mug, 12""\",Cups,Title,Default Title,mug,6.00,
berry-jam,Jam,Jam,Title,Default Title,jam,2.25,
bun,Bun,Buns,Title,Default Title,bun,0.80,berry-jam
""",
    "woocommerce": """ID,Type,SKU,Name,Published,Regular price,Categories,Parent,Cross-sells
11,variable,tea,Tea,1,,Tea,,"jam, id:99"
15,variation,tea-l,Tea - Large,1,5.50,,tea,
12,simple,mug,Mug,1,6.00,Cups,,
13,simple,jam,Jam,1,2.25,Jam,,
14,simple,bun,Bun,1,0.80,Buns,,id:13
""",
    "magento": """sku,store_view_code,attribute_set_code,product_type,categories,name,product_online,visibility,price,qty,is_in_stock,crosssell_skus,configurable_variations
tea,,Default,configurable,Default Category/Tea,Tea,1,"Catalog, Search",3.50,0,1,"jam,by-hand","sku=tea-l,size=L"
tea-l,,Default,simple,Default Category/Tea,Tea-L,1,Not Visible Individually,5.50,9,1,,
mug,,Default,simple,Default Category/Cups,Mug,1,"Catalog, Search",6.00,9,1,,
jam,,Default,simple,Default Category/Jam,Jam,1,"Catalog, Search",2.25,9,1,,
bun,,Default,simple,Default Category/Buns,Bun,1,"Catalog, Search",0.80,9,1,jam,
""",
}
IMPORTS = {
    "shopify": [
        ["Handle", "Title", COMPLEMENTARY],
        ["bun", "Bun", ""],
        ["green-tea", "=Tea &amp; <b>more</b>", "berry-jam; by-hand; mug"],
        ["mug", 'Mug, 12"', "green-tea"],
    ],
    "woocommerce": [["ID", "Cross-sells"], ["14", ""], ["12", "id:11"], ["11", "id:13, id:99, id:12"]],
    "magento": [["sku", "crosssell_skus", "crosssell_position"], ["mug", "tea", "1"], ["tea", "mug", "3"]],
}


@pytest.mark.parametrize("platform", EXPORTS)
def test_a_file_has_the_platforms_ids_keeps_its_links_and_holds_no_other_column(shop, platform):
    shop.write("catalog.csv", EXPORTS[platform])
    night = shop.run("catalog")
    tea = night.read(tables.VARIANTS).set_index("product_id").parent_id["tea-l"]
    pairs = pd.DataFrame([(tea, "mug"), (tea, "jam"), ("mug", tea)])
    rows = import_rows(platform, night.read(tables.PRODUCTS), pairs, blocks=pd.DataFrame([("jam", "bun")]))
    assert [list(rows), *rows.values.tolist()] == IMPORTS[platform]


def test_a_catalogue_without_the_platforms_ids_is_refused(shop):
    products = shop.run("catalog").read(tables.PRODUCTS)
    with pytest.raises(BundlingError, match="product export of shopify"):
        import_rows("shopify", products, pd.DataFrame([("tea", "mug")]), pd.DataFrame())


def test_only_approved_bundles_that_can_be_sold_are_exported_once_there_are_any(two_nights, tmp_path, capsys):
    def exported(*options):
        assert main(["export", "magento", "--config", str(shop.config), *options]) == 0
        out, err = capsys.readouterr()
        rows = pd.read_csv(io.StringIO(out))
        return {(row.sku, addon) for row in rows.itertuples() for addon in row.crosssell_skus.split(",")}, err

    def ranked():
        return list(shop.export("product_bundles")[["focal_id", "addon_id"]].itertuples(index=False, name=None))

    shop = two_nights.copy(tmp_path / "copy")
    pairs, said = exported()
    assert pairs == set(ranked()) and "No bundle has been approved" in said
    liked = ranked()[0]
    stale = next(pair for pair in ranked() if not {*pair} & {*liked})
    unranked = next(
        (liked[0], addon)
        for _, addon in ranked()
        if (liked[0], addon) not in ranked() and addon not in (liked[0], stale[1])
    )
    for pair in (liked, stale):
        decisions.record(shop.night().config, "approve", *pair, "ann")
    shop.write("rules.csv", f"rule,product_id,addon_id\napprove,{unranked[0]},{unranked[1]}\nexclude,{stale[1]},\n")
    run_stages(shop.add('rules = "rules.csv"').night(), ["rules", "candidates", "score"])
    pairs, said = exported()
    assert pairs == {liked, unranked} and "an exclude rule covers the add-on" in said
    assert exported("--all")[0] == set(ranked())
