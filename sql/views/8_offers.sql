-- The approved sets, multi-buys, and pairs with a choice or one price: those that run on the day after the night, and those still to come. approved_bundles has the plain pairs.
CREATE OR REPLACE VIEW approved_offers AS SELECT
    name,  -- The offer's places, the main product first.
    kind,  -- pair, set or multi_buy.
    campaign,  -- The campaign that it belongs to, if any.
    CAST(first_day AS DATE) AS first_day,  -- The first day on which shoppers see it. Empty if it has none.
    CAST(last_day AS DATE) AS last_day,  -- The last such day. Empty if it has none.
    in_force,  -- False if its first day is still to come.
    list_price,  -- Its products at their usual prices, with the first choice in each place.
    bundle_price,  -- What the shopper pays for those.
    discount,  -- Share taken off each add-on, or off each unit of a multi-buy. Empty if it has one price.
    margin,  -- That price less VAT and all its costs. Empty if a cost is unknown.
    problem, rule, decided_by, decided_at, focal_id,
    offer_id,  -- The same for as long as the offer has the same places.
    currency, as_of_date
FROM promotions_v1 WHERE as_of_date = (SELECT as_of_date FROM freshness);

-- What each offer of any kind did on each day, with or without a test.
CREATE OR REPLACE VIEW offer_sales AS SELECT
    day,  -- The shop day.
    name,  -- The offer's places, the main product first.
    kind,  -- pair, set, multi_buy, or after_order for an add-on that was offered on the thank-you page.
    campaign,  -- The campaign under which it was offered, if any.
    views,  -- Times that shoppers saw it.
    carts,  -- Times that it was added to a cart.
    orders,  -- Orders that bought it. To add offers up, use orders_to_sum.
    sold,  -- Bundles that were sold. One order may hold several.
    revenue,  -- What those orders paid for its products, after the discount and before any refund.
    discount_given,  -- What the discount took off those orders.
    margin,  -- That revenue less VAT and the products' costs. Empty if a cost is unknown. Some of it would have been earned with no offer.
    orders_to_sum,  -- The orders for which it was the first offer, so that one with two offers counts once.
    currency,  -- Of the row's amounts. Orders in another currency have a row of their own, so add up only rows of one.
    focal_id, offer_id
FROM offer_sales_v1;

-- What each campaign's offers did in all. offer_sales has each day and offer.
CREATE OR REPLACE VIEW campaign_sales AS SELECT
    campaign,  -- The campaign's name.
    min(day) AS first_day,  -- The first day on which one of its offers was seen or bought.
    max(day) AS last_day,  -- The last such day.
    sum(views) AS views,  -- Times that shoppers saw one of its offers.
    sum(campaign_orders) AS orders,  -- Orders that bought any of them.
    sum(revenue) AS revenue,  -- What those orders paid for the offers' products, after the discount and before any refund.
    sum(discount_given) AS discount_given,  -- What its discounts cost.
    CASE WHEN count(margin) = count(*) THEN sum(margin) END AS margin,  -- That revenue less VAT and the products' costs. Empty if a cost is unknown.
    currency  -- Of the row's amounts. Orders in another currency have a row of their own.
FROM offer_sales_v1 WHERE campaign IS NOT NULL GROUP BY campaign, currency;
