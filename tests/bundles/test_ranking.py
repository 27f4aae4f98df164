import numpy as np
import pandas as pd
import pytest

from bundling_tasks.aisle_model.features import Features, Scaling
from bundling_tasks.aisle_model.posterior import Posterior
from bundling_tasks.bundles.explain import explain, show
from bundling_tasks.bundles.ranking import OFFERED, AisleLists, for_each_product
from bundling_tasks.catalog import load_products, rows_of
from bundling_tasks.core import tables
from bundling_tasks.core.baskets import load_baskets
from bundling_tasks.core.config import Bundles
from bundling_tasks.core.config.ranking import ARM_CANDIDATES, ARM_RUNNERS_UP, PAGE_ACCEPTANCE
from bundling_tasks.core.errors import BundlingError
from bundling_tasks.demo.simulated import FAMILY
from bundling_tasks.embeddings import load_space
from bundling_tasks.offers import Objection
from bundling_tasks.partners import Judge, Measurer, read_measured
from bundling_tasks.pipeline import stages
from bundling_tasks.pipeline.runner import run_stages, run_with_upstream
from tests.shops import HEADER, QUICK_FIT, notes

RULES = "rule,product_id,addon_id,brand,category,aisle,value,start,end\n"


def apply(shop, rules, settings=""):
    shop.write("rules.csv", RULES + rules)
    run_stages(shop.configure(settings, exposures="exposures", rules="rules.csv").night(), stages.APPLY[:-1])
    return shop.export("bundles")


def everything_offered(shop):
    return pd.concat([shop.export(name) for name in ("bundles", "product_bundles", "untried_bundles", "candidates")])


def cosines(night, kind, products):
    """Products by products; -inf where either has no trained vector."""
    space, rows = load_space(night, kind), rows_of(products, night.read(tables.VECTORS[kind]).product_id)
    vectors = np.full((len(products), space.u.shape[1]), np.nan)
    vectors[rows[space.trained]] = space.u[space.trained]
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return np.nan_to_num(vectors @ vectors.T, nan=-np.inf)


def test_the_four_arms_equal_brute_force_under_the_margin_rule(copied):
    catalog = pd.read_csv(copied.path / "catalog.csv")
    cost = (catalog.price * np.resize([0.7, 0.99, 1.1], len(catalog))).round(2)
    catalog.assign(cost=cost).to_csv(copied.path / "catalog.csv", index=False)
    run_stages(night := copied.night(), ["catalog", "score"])
    p = load_products(night)
    judge, baskets = Judge.load(night, p), load_baskets(night, "purchase").matrix[:, p.number]
    together, c, s = (baskets.T @ baskets).toarray(), cosines(night, "purchase", p), cosines(night, "search", p)
    arms, measurer = copied.export("candidates"), Measurer.load(night, p)
    found = pd.Series(rows_of(p, arms.addon_id), [rows_of(p, arms.focal_id), arms.arm])
    assert set(arms.arm) == {"CP", "CC", "DC", "VR"}
    for i in range(0, len(p), 7):
        margin = ((p.price[i] + 0.9 * p.price).round(2) - p.cost[i] - p.cost).round(2)
        measured = measurer.of(pd.DataFrame({"focal": i, "addon": p.index}))
        is_wrong_way = (measured.doubt == Objection.WRONG_WAY) & (measured.acceptance < PAGE_ACCEPTANCE)
        accepted = (judge(np.full(len(p), i), p.index.to_numpy()) == Objection.NONE) & ~is_wrong_way
        allowed = accepted & (margin > 0) & (0.9 * p.price >= p.cost - 0.005) & p.in_stock & p.in_stock[i]
        near = (p.department == p.department[i]) & (p.category_code != p.category_code[i])
        for arm, score, among in (
            ("CP", together[i], together[i] > 0),
            ("CC", c[i], near),
            ("DC", c[i], p.department != p.department[i]),
            ("VR", s[i], True),
        ):
            among &= (p.index != i) & np.isfinite(score)
            is_open = among & allowed & ((arm != "CC") | (p.index != found.get((i, "CP"))))
            best = score[is_open].max(initial=-np.inf)
            as_good = among & (score >= best)
            if (i, arm) in found:
                assert is_open[found[i, arm]] and score[found[i, arm]] == pytest.approx(best, abs=1e-5)
            elif is_open.any():
                assert as_good.sum() > ARM_CANDIDATES or (as_good & accepted).sum() > ARM_RUNNERS_UP


def test_a_change_of_stock_price_or_rule_learns_nothing_again_and_lets_an_arms_runner_up_in(copied, truth):
    def chosen():
        return copied.export("candidates").query("arm == 'DC'").set_index("focal_id").addon_id

    catalog, learnt = truth.catalog.set_index("product_id"), copied.night().manifest("neighbours")
    stored = copied.night().read(tables.ARMS).query("arm == 'DC'").groupby("focal_id").addon_id.agg(list)
    before = chosen().drop_duplicates()
    sold_out, at_a_loss, blocked = focals = before.index[~before.index.isin(before)][:3]
    catalog.loc[before[sold_out], "in_stock"] = False
    catalog.loc[before[at_a_loss], "price"] = round(0.95 * catalog.cost[before[at_a_loss]], 2)
    catalog.to_csv(copied.path / "catalog.csv")
    copied.write("rules.csv", f"{RULES}block,{blocked},{before[blocked]},,,,,,\n")
    night = copied.configure(QUICK_FIT, exposures="exposures", rules="rules.csv").night()
    run_stages(night, ["catalog", "rules"])
    run_with_upstream(night, "neighbours")
    run_stages(night, ["score"])

    assert night.manifest("neighbours") == learnt
    for focal in focals:
        behind = stored[focal][stored[focal].index(before[focal]) + 1 :]
        left = [addon for addon in behind if catalog.in_stock[addon] and addon != before[at_a_loss]]
        assert chosen()[focal] == left[0]


def test_an_aisles_list_is_ranked_varied_and_rightly_priced(finished, truth):
    bundles, catalog = finished.export("bundles"), truth.catalog.set_index("product_id")
    for _, rows in bundles.groupby("aisle"):
        assert rows["rank"].tolist() == list(range(1, len(rows) + 1)) and rows.p_add_to_cart.is_monotonic_decreasing
        assert len(set(map(frozenset, zip(rows.focal_id, rows.addon_id, strict=True)))) == len(rows)
        assert pd.concat([rows.focal_id, rows.addon_id]).value_counts().max() <= 3
    focal, addon = catalog.loc[bundles.focal_id], catalog.loc[bundles.addon_id]
    said = bundles.reason.str.replace("No discount", "0% off").str.extract(r"(\d+)% off, since")[0]
    paid = 1 - said.astype(float).fillna(10).to_numpy() / 100
    np.testing.assert_allclose(bundles.bundle_price, focal.price.values + paid * addon.price.values, atol=0.0051)
    np.testing.assert_allclose(bundles.margin, bundles.bundle_price - focal.cost.values - addon.cost.values, atol=1e-6)
    assert focal.in_stock.all() and addon.in_stock.all() and not catalog.in_stock.all()
    best = bundles[bundles["rank"] <= 5]
    i, j = (catalog.index.get_indexer(best[column]) for column in ("focal_id", "addon_id"))
    assert truth.cart_probability(i, j).mean() > 2 * truth.cart_probability(i, np.roll(j, 17)).mean()


def test_a_reason_cites_what_was_counted_among_enough_shoppers(finished):
    lines = finished.export("baskets").query("kind == 'purchase'").merge(finished.export("sessions"))
    both = lines.merge(lines[["session_id", "product_id"]], on="session_id").groupby(["product_id_x", "product_id_y"])
    baskets, shoppers = both.size().to_dict(), both.user_id.nunique().to_dict()
    bundles = finished.export("product_bundles")
    for bundle in bundles.itertuples():
        counts = [each.get((bundle.focal_id, bundle.addon_id), 0) for each in (baskets, shoppers)]
        assert [bundle.co_purchases, bundle.shoppers] == counts
        assert ("together in {} baskets by {} shoppers".format(*counts) in bundle.reason) == (counts[1] >= 5)
        assert bundle.reason.removeprefix("A weaker match: ").lower().startswith("bought") == (
            bundle.evidence == "pair"
        )
        assert bundle.reason.startswith("A weaker match") == (bundle.strength == "weaker")
    assert bundles.shoppers[bundles.evidence == "pair"].min() >= 5 and bundles.confidence.min() >= Bundles().page_bar
    assert finished.export("bundles").confidence.min() >= 0.9


KINDS = ["mug", "candle", "towel", "wine", "lamp"]


def with_random_orders(shop, planted):
    """Forty products with names alone; 500 random orders, one household's habit, and the planted pairs."""
    rng = np.random.default_rng(0)
    shop.write("catalog.csv", "product_id,name\n" + "".join(f"p{n},Number {n} {KINDS[n // 8]}\n" for n in range(40)))
    orders = [(f"u{n}", rng.choice(40, 3, replace=False)) for n in range(500)] + [("loyal", (3, 33))] * 60
    orders += [(f"u{n}", pair) for n, pair in enumerate(planted)]
    lines = [
        f"2026-03-{1 + n % 10:02} {n // 10 % 24:02}:00:00,{user},purchase,p{product},o{n},,1,2\n"
        for n, (user, products) in enumerate(orders)
        for product in products
    ]
    shop.write("events/orders.csv", HEADER + "".join(lines))
    return shop.add('[vocabulary]\nname_model = ""')


@pytest.mark.heavy
def test_noise_and_a_habit_publish_nothing_and_the_night_says_so(shop):
    night = with_random_orders(shop, []).run("report")
    assert night.manifest("publish") and night.manifest("report") and "that we could be sure of it" in notes(night)
    assert all(shop.export(name).empty for name in ("bundles", "product_bundles", "untried_bundles"))


@pytest.mark.heavy
def test_a_shop_with_no_aisles_publishes_its_true_pairs_alone_and_says_why_the_rest_has_none(shop):
    true = [(0, 8), (1, 16), (9, 17), (2, 24)]  # the last is with a wine
    night = with_random_orders(shop, true * 40).run("score", checks=False)
    wanted = {(f"p{a}", f"p{b}") for pair in true for a, b in (pair, pair[::-1])} - {("p2", "p24")}
    on_pages, ranked = (
        set(map(tuple, shop.export(table)[["focal_id", "addon_id"]].values)) for table in ("product_bundles", "bundles")
    )
    assert on_pages == wanted and set(map(frozenset, ranked)) == set(map(frozenset, wanted))
    assert "The list is short" in notes(night) and "orders, and a few thousand" in notes(night)
    assert shop.export("bundles").p_add_to_cart.between(0.002, 0.03).all()
    status = shop.export("aisle_status").set_index("aisle")
    assert status.found.all() and 1 < len(status) <= len(KINDS) and status.bundles.sum() == len(shop.export("bundles"))
    assert status.why[status.bundles == 0].str.match("Nothing is bought with|Its best pair").all()
    assert shop.export("held_back").set_index("product_id").pairs.to_dict() == {f"p{n}": n == 24 for n in range(24, 32)}
    assert "restricted kind" in explain(night, "p2", "p24") and "too little evidence" in explain(night, "p3", "p33")


def test_two_bundles_that_read_the_same_are_listed_once():
    bundles = pd.DataFrame({"focal": [0, 2, 4], "addon": [1, 3, 5], "aisle": "A", "variety": False, "pinned": False})
    outcomes = AisleLists(np.array(list("abbaac")), Bundles()).fill(bundles)
    assert [outcome == OFFERED for outcome in outcomes] == [True, False, True]


def test_variety_never_comes_before_a_products_best_complement():
    # Best first. Product 0 has a sure complement, 1 only a doubtful one, 2 nothing sure, and 3 a pin.
    rows = [
        (3, True, True, True), (0, True, True, False), (1, False, False, False), (0, False, False, False),
        (1, True, True, False), (2, False, False, False), (0, False, True, False), (3, False, True, False),
    ]  # fmt: skip
    bundles = pd.DataFrame(rows, columns=["focal", "variety", "may_lead", "pinned"])
    pages = bundles.loc[for_each_product(bundles, Bundles())].groupby("focal").groups
    assert {focal: list(page) for focal, page in pages.items()} == {0: [6, 1, 3], 1: [4], 3: [0, 7]}
    outcomes = AisleLists(np.arange(20), Bundles()).fill(bundles.assign(addon=range(10, 18), aisle="A"))
    assert outcomes.index[outcomes != OFFERED].tolist() == [1]


def test_by_default_a_saving_is_worth_a_click_and_no_listed_bundle_is_expected_to_lose(finished, truth):
    catalog, bundles = truth.catalog.set_index("product_id"), finished.export("product_bundles")
    usual_line = finished.export("baskets").query("kind == 'purchase'").product_id.map(catalog.price).median()
    offers = bundles[bundles.discount > 0]
    assert 0 < len(offers) < len(bundles) and offers.discount.min() == 0.1 < offers.discount.max()
    assert (offers.list_price - offers.bundle_price).min() >= 0.1 * usual_line - 0.02
    assert everything_offered(finished).extra_margin.min() >= 0


@pytest.mark.parametrize(("written", "is_one_discount"), [('"auto"', False), ("0.1", True)])
def test_a_written_discount_is_obeyed_and_auto_is_the_default(copied, finished, written, is_one_discount):
    run_stages(copied.add(f"[bundles]\ndiscount = {written}").night(), ["fit_aisle_model", "score"])
    assert (set(copied.export("product_bundles").discount) == {0.1}) == is_one_discount
    assert copied.export("bundles").equals(finished.export("bundles")) != is_one_discount


def test_a_new_shop_is_ranked_from_the_prior_and_nothing_is_invented(two_nights):
    bundles = two_nights.export("bundles")
    assert set(bundles.basis) == {"prior"} and bundles.margin.isna().all() and bundles.bundle_price.notna().all()
    assert not bundles.reason.str.contains("cart").any()
    for missing in ("no test", "no costs", "no prices", "no brands or ratings"):
        assert missing in notes(two_nights.night())


def test_the_prior_does_not_depend_on_the_currency(finished):
    products = load_products(finished.night())
    arms = read_measured(finished.night(), tables.ARMS, products).assign(focal_id="", addon_id="")
    described = [Features(products.assign(price=products.price * rate)).of(arms) for rate in (1, 150)]
    dollars, yen = (Posterior.from_prior(Scaling.of(rows, 0.1)).predict(rows) for rows in described)
    np.testing.assert_allclose(dollars, yen, rtol=1e-4)


def test_rules_and_stock_steer_without_training(copied, truth):
    before, catalog = copied.export("bundles"), truth.catalog.set_index("product_id")
    trained = copied.night().committed("embed_purchase")
    top, pasta = before[before["rank"] == 1].set_index("aisle"), before[before.aisle == "Pasta"]
    blocked, sold_out = top.loc["Coffee"], top.addon_id["Dairy"]
    pin, brand = (pasta.focal_id.iloc[9], top.focal_id["Hair"]), "Alwick"
    catalog.assign(in_stock=catalog.in_stock & (catalog.index != sold_out)).to_csv(copied.path / "catalog.csv")
    after = apply(
        copied,
        f"Block,{blocked.addon_id},{blocked.focal_id},,,,,,\npin,{pin[0]},{pin[1]},,,,,,\nexclude,,,{brand.upper()},,,,,\n"
        "discount,,,,,Coffee,25%,,\nmin margin,,,,,Dairy,30%,,\nmax_price_ratio,,,,,Hair,0.8,,\nlimit,,,,,Crisps,1,,\n"
        "exclude,,,,,Pasta,,2026-03-12,\nexclude,,,,,Laundry,,2026-03-01,2026-03-11\nexclude,,,Nobody,,,,,\n",
    )
    offered = everything_offered(copied)
    products = set(offered.focal_id) | set(offered.addon_id)
    assert sold_out not in products and brand not in set(catalog.brand[list(products)]) and brand in set(catalog.brand)
    assert not (
        offered.focal_id.isin([blocked.focal_id, blocked.addon_id])
        & offered.addon_id.isin([blocked.focal_id, blocked.addon_id])
    ).any()
    by_aisle = dict(
        list(
            after.assign(focal=after.focal_id.map(catalog.price), addon=after.addon_id.map(catalog.price)).groupby(
                "aisle"
            )
        )
    )
    assert tuple(by_aisle["Pasta"].iloc[0][["focal_id", "addon_id"]]) == pin and "Laundry" not in by_aisle
    np.testing.assert_allclose(by_aisle["Coffee"].eval("bundle_price - focal - 0.75 * addon"), 0, atol=0.0051)
    assert by_aisle["Dairy"].eval("margin / bundle_price").min() >= 0.3
    assert by_aisle["Hair"].eval("addon / focal").max() <= 0.8
    assert pd.concat([after.focal_id, after.addon_id]).loc[lambda ids: ids.map(catalog.aisle) == "Crisps"].is_unique
    night = copied.night()
    assert "Rule 10 (exclude Nobody) matches nothing" in notes(night)
    assert night.committed("embed_purchase") == trained
    assert "Not offered: a block rule names the pair" in explain(night, blocked.focal_id, blocked.addon_id)
    assert "Not offered: the add-on is out of stock" in explain(night, pin[0], sold_out)
    assert "Offered: number 1 in Pasta" in explain(night, *pin)


def test_a_limit_counts_a_product_on_either_side_and_its_approvals_first(copied):
    before = copied.export("product_bundles")
    busy = before.addon_id.mode()[0]
    wanted = before[before.addon_id == busy].focal_id.tolist()[-3:]
    apply(copied, f"limit,{busy},,,,,2,,\n" + "".join(f"approve,{focal},{busy},,,,,,\n" for focal in wanted))
    lists = pd.concat([copied.export(name) for name in ("bundles", "product_bundles", "untried_bundles")])
    with_it = lists[(lists.focal_id == busy) | (lists.addon_id == busy)]
    assert set(zip(with_it.focal_id, with_it.addon_id, strict=True)) == {(focal, busy) for focal in wanted[:2]}
    problems = copied.night().read(tables.APPROVED).set_index("focal_id").problem
    assert problems[wanted[:2]].isna().all() and "limit" in problems[wanted[2]]


def test_an_approval_or_a_pin_with_no_value_takes_the_advice(copied):
    plain = copied.export("product_bundles").query("discount == 0").drop_duplicates("focal_id")[:2]
    rows = zip(("approve", "pin"), plain.focal_id, plain.addon_id, strict=True)
    apply(copied, "".join(f"{rule},{focal},{addon},,,,,,\n" for rule, focal, addon in rows))
    assert copied.night().read(tables.APPROVED).discount.tolist() == [0, 0]


def test_a_boost_lifts_a_product(copied):
    last = copied.export("bundles").query("aisle == 'Pasta'").focal_id.iloc[-1]
    first = apply(copied, f"boost,{last},,,,,1000,,\n").query("aisle == 'Pasta'").iloc[0]
    assert last in (first.focal_id, first.addon_id) and "a rule moves it up" in first.reason


@pytest.mark.parametrize(("rank_by", "worth"), [("revenue", "bundle_price"), ("profit", "extra_margin")])
def test_ranking_by_money(copied, rank_by, worth):
    apply(copied, "", f'[bundles]\nrank_by = "{rank_by}"')
    bundles = copied.night().read(tables.BUNDLES)
    chance = bundles.p_add_to_cart if rank_by == "revenue" else 1  # the extra margin has it already
    assert (chance * bundles[worth]).groupby(bundles.aisle).is_monotonic_decreasing.all()
    assert not bundles.groupby("aisle").p_add_to_cart.is_monotonic_decreasing.all()


def test_ranking_by_profit_without_costs_is_refused(two_nights, tmp_path):
    night = two_nights.copy(tmp_path / "copy").add('[bundles]\nrank_by = "profit"').night()
    with pytest.raises(BundlingError, match="no prices and costs"):
        run_stages(night, ["score"])


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("blok,a,b,,,,,,", "did you mean block"),
        ("pin,a,,,,,,,", "both product_id and addon_id"),
        ("exclude,,,,,,,,", "say what it applies to"),
        ("discount,,,,,Hot,150,,", "its value must be a share"),
        ("boost,a,,,,,,,", "its value must be a number"),
        ("exclude,a,,,,,,next week,", "'next week' is not a number or a date"),
    ],
)
def test_a_faulty_rule_is_named(shop, rule, message):
    shop.write("rules.csv", f"{RULES}{rule}\n")
    with pytest.raises(BundlingError, match=rf"rules\.csv, rule 1 .*{message}"):
        run_stages(shop.configure(rules="rules.csv").night(), ["rules"])


def test_show_finds_a_product_by_its_name(finished, truth):
    text = show(finished.night(), truth.catalog.name[0].lower())
    assert truth.catalog.name[FAMILY] in text.split("Substitutes")[0]
