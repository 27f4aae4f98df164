-- Baskets: the lines of every purchase basket that has two or more, with numbers in place of ids.
--
-- purchase_lines   From demand.sql, as is habits.
-- numbers          (product_id, number)

CREATE TABLE basket_lines AS
SELECT l.session_id, coalesce(h.visitor, l.visitor) AS visitor, l.viewed, n.number
FROM purchase_lines l JOIN numbers n ON l.product_id = n.product_id
LEFT JOIN habits h ON l.session_id = h.session_id
WHERE l.basket_size > 1;

-- The vocabulary has the first $vocabulary numbers.
CREATE VIEW trainable_baskets AS
WITH trainable AS (
    SELECT session_id FROM basket_lines WHERE number < $vocabulary GROUP BY session_id HAVING count(*) > 1
)
SELECT count(*) AS baskets FROM trainable;
