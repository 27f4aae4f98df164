-- Earlier releases' notes quoted cells of the events and exposures, which may be a shopper's. The quotations go.
--
-- A night's notes are one text, and a cell may hold a line break. So (?s) lets a dot match one, and each pattern takes
-- as little as it can. PostgreSQL goes by a pattern's first quantifier for that.
UPDATE nights_v1 SET notes =
    regexp_replace(regexp_replace(regexp_replace(regexp_replace(
    regexp_replace(regexp_replace(regexp_replace(regexp_replace(notes,
        '(?s)as a till has: .*?\. Each of their orders', 'as a till has. Each of their orders', 'g'),
        '(?s)identical orders of .*? on ([0-9-]+) look like a burst', 'identical orders on \1 look like a burst', 'g'),
        '(?s)are never offered, such as .*?\. They are', 'are never offered. They are', 'g'),
        '(?s)(differs only in case[^:\n]*?): .*?\.(\n|$)', '\1.\2', 'g'),
        '(?s)main currency\. Those in .*? are not used', 'main currency. Those in other currencies are not used', 'g'),
        '(?s)(left out of baskets and bundles [^:\n]*?): .*?\. `bundling export', '\1. `bundling export', 'g'),
        '(?s)(and so in no bundle [^:\n]*?): .*?\.(\n|$)', '\1.\2', 'g'),
        '(?s)viewers by arm \{.*?\}; ', '', 'g');
