-- Baskets: the lines of every purchase basket that has two or more, with numbers in place of ids.
--
-- purchase_lines   From demand.sql.
-- numbers          (product_id, number, sellable, in_vocabulary)

CREATE TABLE basket_lines AS
SELECT l.session_id, l.visitor, CAST(l.age AS INTEGER) AS age, l.viewed, n.number, n.sellable, n.in_vocabulary
FROM purchase_lines l JOIN numbers n ON l.product_id = n.product_id
WHERE l.basket_size > 1;

-- The baskets of each age that can be learnt from, and those among them that can train the vectors.
CREATE VIEW basket_ages AS
WITH sized AS (
    SELECT age, count(*) AS sellable, count(CASE WHEN in_vocabulary THEN 1 END) AS in_vocabulary
    FROM basket_lines WHERE sellable GROUP BY session_id, age
)
SELECT age, count(*) AS baskets, count(CASE WHEN in_vocabulary > 1 THEN 1 END) AS trainable
FROM sized WHERE sellable > 1 GROUP BY age;
