-- Every night's ranked bundles, except nights that were rolled back.
CREATE OR REPLACE VIEW ranked_bundles_history AS SELECT
    as_of_date,
    aisle,  -- The aisle, as the catalogue names it. One that ends in (found) was named after its products. A bundle belongs to the aisle of its main product.
    rank,  -- Place in the list; 1 is best.
    focal_id,  -- Id of the main product: the one that the shopper is looking at.
    focal_name,  -- Name of the main product.
    addon_id,  -- Id of the product offered with it.
    addon_name,  -- Name of the product offered with it.
    bundle_type,  -- complement: they go together. variety: two of a thing that people buy several of. discovery: from another aisle, and never yet bought together.
    list_price,  -- The two prices added up. Empty if either is unknown.
    bundle_price,  -- What the shopper pays, with the discount on the add-on.
    margin,  -- Bundle price less VAT and both costs. It is not what the bundle adds, since the main product would have sold anyway: extra_margin_month is that. Empty if a cost is unknown.
    complementarity,  -- How much the two belong in the same baskets, from -1 to 1. Compare it only within one night.
    substitutability,  -- How much one could replace the other, from -1 to 1. Compare it only within one night.
    co_purchases,  -- Baskets in the window that held both.
    p_add_to_cart,  -- Chance that a shopper who sees the bundle adds it to the cart (0.02 is 2%). Only a guess while basis is prior.
    p_low,  -- The chance is very likely above this.
    p_high,  -- The chance is very likely below this.
    basis,
    reason,  -- Why it is offered, in a sentence about what shoppers did.
    confidence,  -- How sure we are that the two really go together (0.9 is 90%): that shoppers who have not yet bought them together will do so over 10% more often than chance. The setting affinity.min_lift changes that 10%. Where evidence is test, it is how sure we are that the bundle sells better than the average one tested.
    evidence,  -- What was counted for it. It explains a bundle, and confidence decides whether it is listed. pair: shoppers bought these two together. last year: they did in these weeks of last year. categories: they bought from these two categories together. similar pairs: no count shows it, but products like them are bought together. test: it sold well in one. none: nothing shows it, as may be so for a pinned bundle. Nights from earlier releases also have names and aisles.
    shoppers,  -- Different shoppers who bought the two together in the window. An order with no shopper id counts as one.
    bought_anyway,  -- Share of the main product's orders that hold the add-on with no bundle on offer (0.2 is 20%).
    given_away,  -- What the discount would give away on those orders, in every 100 orders of the main product.
    break_even_sales,  -- Extra sales of the add-on that pay for that, in every 100 orders of the main product. Empty if its cost is unknown, or it earns nothing.
    extra_margin,  -- Margin that it is expected to add for each 1,000 shoppers who see it, beside no bundle. Only a guess while basis is prior.
    currency,  -- Of the amounts of money, such as EUR. Empty if neither the shop's files nor its config name one.
    extra_revenue_month,  -- Revenue, less VAT, that it is expected to add in 30 days as the main product's offer, beside no bundle. Only a guess while basis is prior. Empty with no prices, or no times on the orders. To add bundles up, use extra_revenue_to_sum.
    extra_revenue_month_low,  -- The extra revenue is very likely above this.
    extra_revenue_month_high,  -- The extra revenue is very likely below this.
    extra_margin_month,  -- Margin that it is expected to add in those 30 days. Empty if the add-on's cost is unknown. To add bundles up, use extra_margin_to_sum.
    extra_margin_month_low,  -- The extra margin is very likely above this.
    extra_margin_month_high,  -- The extra margin is very likely below this.
    CASE WHEN is_counted THEN extra_revenue_month END
        AS extra_revenue_to_sum,  -- extra_revenue_month, on the rows that may be added up within one night: each main product's first bundle, and of two products that offer each other, the better seller's. Empty on the others.
    CASE WHEN is_counted THEN extra_margin_month END AS extra_margin_to_sum  -- extra_margin_month, on the same rows.
FROM bundles_v1 WHERE as_of_date IN (SELECT as_of_date FROM nights_v1 WHERE NOT withdrawn) AND (
    list = 'before rollback'
    OR (list = 'aisle' AND as_of_date NOT IN (SELECT as_of_date FROM bundles_v1 WHERE list = 'before rollback')));

-- The ranked bundles of each aisle, from the newest night.
CREATE OR REPLACE VIEW ranked_bundles AS SELECT
    as_of_date, aisle, rank, focal_id, focal_name, addon_id, addon_name, bundle_type, list_price, bundle_price, margin,
    complementarity, substitutability, co_purchases, p_add_to_cart, p_low, p_high, basis, reason, confidence, evidence,
    shoppers, bought_anyway, given_away, break_even_sales, extra_margin, currency,
    extra_revenue_month, extra_revenue_month_low, extra_revenue_month_high,
    extra_margin_month, extra_margin_month_low, extra_margin_month_high,
    CASE WHEN is_counted THEN extra_revenue_month END AS extra_revenue_to_sum,
    CASE WHEN is_counted THEN extra_margin_month END AS extra_margin_to_sum
FROM bundles_v1 WHERE list = 'aisle' AND as_of_date = (SELECT as_of_date FROM freshness);

-- The best ten bundles in each aisle, with no statistics. Start here.
CREATE OR REPLACE VIEW best_bundles AS SELECT
    aisle, rank, focal_name, addon_name,
    addon_aisle,  -- The aisle that the add-on comes from.
    list_price, bundle_price,
    discount,  -- Share taken off the add-on's price (0.1 is 10%).
    margin, reason, focal_id, addon_id, as_of_date, confidence, evidence, shoppers,
    bought_anyway, given_away, break_even_sales, currency, basis,
    extra_revenue_month, extra_revenue_month_low, extra_revenue_month_high,
    extra_margin_month, extra_margin_month_low, extra_margin_month_high,
    CASE WHEN is_counted THEN extra_revenue_month END AS extra_revenue_to_sum,
    CASE WHEN is_counted THEN extra_margin_month END AS extra_margin_to_sum
FROM bundles_v1 WHERE list = 'aisle' AND rank <= 10 AND as_of_date = (SELECT as_of_date FROM freshness);

-- The best add-ons for each main product, for its product page. One that has sold too little to learn from takes those of its category.
CREATE OR REPLACE VIEW product_bundles AS SELECT
    as_of_date, focal_id, focal_name, rank, addon_id, addon_name, aisle, addon_aisle, bundle_type, list_price,
    bundle_price, discount, margin, complementarity, substitutability,
    affinity,  -- How many new buyers the two should win together, beyond chance, as a score: it is high when they go well together and both sell well. Above 0 is better than chance. Compare it only within one night.
    co_purchases, p_add_to_cart, p_low, p_high, basis, reason, confidence, evidence, shoppers,
    strength,  -- strong: its confidence is high enough for an aisle's list. weaker: it is enough only for a product page.
    bought_anyway, given_away, break_even_sales, extra_margin, currency,
    extra_revenue_month, extra_revenue_month_low, extra_revenue_month_high,
    extra_margin_month, extra_margin_month_low, extra_margin_month_high,
    CASE WHEN is_counted THEN extra_revenue_month END AS extra_revenue_to_sum,
    CASE WHEN is_counted THEN extra_margin_month END AS extra_margin_to_sum
FROM bundles_v1 WHERE list = 'product' AND as_of_date = (SELECT as_of_date FROM freshness);

-- Promising bundles of two products that nobody has yet bought together.
CREATE OR REPLACE VIEW untried_bundles AS SELECT
    aisle, rank, focal_name, addon_name, addon_aisle, list_price, bundle_price, margin, reason, focal_id, addon_id, as_of_date,
    confidence, evidence,
    bought_anyway, given_away, break_even_sales, currency
FROM bundles_v1 WHERE list = 'discovery' AND as_of_date = (SELECT as_of_date FROM freshness);

-- The bundles that have been approved or pinned. Those with no problem go into the storefront's export.
CREATE OR REPLACE VIEW approved_bundles AS SELECT
    aisle, focal_name, addon_name, list_price, bundle_price, discount, margin,
    problem,  -- Why it cannot be offered tonight. Empty if it can.
    rule, decided_by, decided_at, focal_id, addon_id, currency
FROM approved_v1;

-- Each product's complements, substitutes and discoveries, whether in stock or not. One that has sold too little to learn from takes the complements and substitutes of its category.
CREATE OR REPLACE VIEW product_neighbours AS SELECT
    (SELECT as_of_date FROM freshness) AS as_of_date,
    n.product_id,  -- Id of the product.
    p.name AS product_name,  -- Name of the product.
    n.kind,  -- complement: bought with it. substitute: chosen instead of it. discovery: a complement from another aisle, never bought with it.
    n.rank,
    n.neighbour_id,  -- Id of the other product.
    q.name AS neighbour_name,  -- Name of the other product.
    n.score,  -- Higher is closer. Compare it only within one product and kind.
    CASE WHEN n.kind = 'substitute' THEN (SELECT substitutes_from FROM nights_v1 WHERE as_of_date = (SELECT as_of_date FROM freshness))
        ELSE 'purchases' END AS learnt_from  -- purchases or views. purchases (estimated) marks substitutes in a shop that records no views.
FROM neighbours_v1 n
JOIN products_v1 p ON p.product_id = n.product_id
JOIN products_v1 q ON q.product_id = n.neighbour_id;
