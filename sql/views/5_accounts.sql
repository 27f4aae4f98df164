-- Every aisle, with how many bundles it has, or why it has none.
CREATE OR REPLACE VIEW aisle_status AS SELECT
    aisle,
    bundles,  -- Bundles in its list.
    why,  -- Why it has none, if it has none.
    products,  -- Products in the aisle.
    found,  -- True for an aisle that the catalogue does not have, or has only a code for. It was named after its products.
    as_of_date
FROM aisle_status_v1 WHERE as_of_date = (SELECT as_of_date FROM freshness);

-- Products in stock that are often illegal or embarrassing to promote. None is an add-on until an allow rule covers it.
CREATE OR REPLACE VIEW held_back AS SELECT
    product_id,
    name AS product_name,
    aisle,  -- The product's aisle.
    kind,  -- tobacco, alcohol, medicine, infant formula, weapon, lottery, gift card or intimate.
    words,  -- The name, category or aisle in the catalogue that shows it.
    pairs,  -- Likely bundles that were left out because it is their add-on.
    as_of_date
FROM held_back_v1 WHERE as_of_date = (SELECT as_of_date FROM freshness);

-- Whether confidence can be trusted, checked once a week and shown with each night: the latest days are hidden, pairs of like confidence are grouped, and what was predicted for each group is set beside what shoppers then bought. The two should be close.
CREATE OR REPLACE VIEW confidence_check AS SELECT
    as_of_date,
    confidence,  -- The average confidence of the group's pairs.
    pairs,  -- Pairs in the group.
    lift_foretold,  -- How many times as often as chance new shoppers were predicted to buy them together.
    lift_seen,  -- How many times as often as chance they did.
    foretold,  -- The share of the pairs that were predicted to sell over 10% more often than chance in those days (0.3 is 30%). It is below confidence, since many good pairs sell too seldom to show it so soon.
    seen,  -- The share that did.
    days
FROM calibration_v1 WHERE as_of_date IN (SELECT as_of_date FROM nights_v1 WHERE NOT withdrawn);

-- What each bundle did on each day, with or without a test.
CREATE OR REPLACE VIEW bundle_sales AS SELECT
    day,  -- The shop day.
    focal_name, addon_name,
    views,  -- Times that shoppers saw it.
    carts,  -- Times that it was added to a cart.
    orders,  -- Orders that bought it.
    revenue,  -- What those orders paid for its two products, after the discount and before any refund.
    discount_given,  -- What the discount took off those orders.
    focal_id, addon_id,
    coalesce(currency, (SELECT currency FROM nights_v1 WHERE as_of_date = (SELECT as_of_date FROM freshness)))
        AS currency,  -- Of the row's amounts. Orders in another currency have a row of their own, so add up only rows of one.
    coalesce(sold, orders) AS sold  -- Bundles that were sold. One order may hold several.
FROM sales_v1;
