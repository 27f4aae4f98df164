-- Every product, with what it sold, and how many bundles it leads or why it leads none. Its variants count as it.
CREATE OR REPLACE VIEW product_status AS
WITH led AS (
    SELECT focal_id,
        count(CASE WHEN list = 'product' THEN 1 END) AS on_page, count(CASE WHEN list = 'aisle' THEN 1 END) AS in_aisle
    FROM bundles_v1 WHERE as_of_date = (SELECT as_of_date FROM freshness) GROUP BY focal_id
)
SELECT
    p.product_id,  -- Id of the product.
    p.name,  -- Name of the product.
    p.aisle,  -- The product's aisle.
    p.orders,  -- Orders that held it, in the days that the night learnt from (182 by default). Those of one visit count as one.
    p.revenue,  -- What they paid for it, less refunds. A line with no price counts at today's.
    coalesce(led.on_page, 0) AS bundles,  -- How many bundles it leads in product_bundles.
    CASE WHEN coalesce(led.on_page, 0) = 0 THEN coalesce(p.cause, 'Its bundles have been withdrawn since the night ran.') END
        AS cause,  -- Why it leads none. Empty if it leads some.
    coalesce(led.in_aisle, 0) AS in_aisle_list,  -- How many bundles it leads in ranked_bundles.
    p.views,  -- Visits that opened its page in those days. Empty if the shop records no views.
    (SELECT currency FROM nights_v1 WHERE as_of_date = (SELECT as_of_date FROM freshness)) AS currency,
    (SELECT as_of_date FROM freshness) AS as_of_date
FROM products_v1 p LEFT JOIN led ON led.focal_id = p.product_id;
