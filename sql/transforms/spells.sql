-- Sessions, step 4 of 5: where each visit starts, from the events' times alone.
--
-- delivered   From deliveries.sql.
--
-- The clock is cut into spells as long as the gap that ends a session. No such gap fits in one, so a visitor's
-- events of one spell are of one visit, and only the spells have to be sorted.

CREATE MACRO spell_of(instant) AS CAST(floor(micros_of_instant(instant) / $gap_micros) AS BIGINT);

-- The spells that go on with a visit, each with the spell in which it began. Every other spell starts a visit.
-- A silence as long as the gap, or longer, ends a visit. A guest's order is one visit, however long it took.
CREATE TABLE later_spells AS
WITH timed AS (
    SELECT visitor, thread, spell_of(event_time) AS spell, micros_of_instant(event_time) AS micros FROM delivered
), spells AS (
    SELECT visitor, thread, spell, min(micros) AS first_micros, max(micros) AS last_micros
    FROM timed GROUP BY visitor, thread, spell
), silences AS (
    SELECT visitor, thread, spell,
        first_micros - lag(last_micros) OVER (PARTITION BY visitor, thread ORDER BY spell) AS silence
    FROM spells
), started AS (
    SELECT visitor, thread, spell,
        max(CASE WHEN silence IS NULL OR (silence >= $gap_micros AND shopper_of(visitor) IS NOT NULL) THEN spell END)
            OVER (PARTITION BY visitor, thread ORDER BY spell ROWS BETWEEN UNBOUNDED PRECEDING AND CURRENT ROW) AS first_spell
    FROM silences
)
SELECT visitor, thread, spell, first_spell FROM started WHERE first_spell <> spell;
