<?php

declare(strict_types=1);

namespace Bundling;

/** A table of what has changed. A row is deleted only when the service has acknowledged it, so an outage loses none. */
final class Outbox
{
    private const MOST_TRIES = 3; // after which a row is set aside, so that it cannot hold up the others

    /** `report` is for what can no longer be looked up when it is sent. */
    public static function create(): void
    {
        require_once ABSPATH . 'wp-admin/includes/upgrade.php';
        dbDelta('CREATE TABLE ' . self::table() . " (
            place BIGINT UNSIGNED NOT NULL AUTO_INCREMENT,
            kind VARCHAR(10) NOT NULL,
            id BIGINT UNSIGNED NOT NULL,
            tries INT NOT NULL DEFAULT 0,
            report TEXT,
            PRIMARY KEY  (place)
        )");
    }

    public static function table(): string
    {
        return $GLOBALS['wpdb']->prefix . 'bundling_outbox';
    }

    /** @param int[] $ids */
    public static function add(string $kind, array $ids): void
    {
        global $wpdb;
        foreach (array_chunk($ids, 1000) as $some) {
            $rows = array_map(static fn (int|string $id): string => $wpdb->prepare('(%s, %d)', $kind, $id), $some);
            $wpdb->query('INSERT INTO ' . self::table() . ' (kind, id) VALUES ' . implode(', ', $rows));
        }
    }

    public static function addReport(string $route, int $id, array|string $report): void
    {
        $GLOBALS['wpdb']->insert(self::table(), ['kind' => $route, 'id' => $id, 'report' => wp_json_encode($report)]);
    }

    /** The oldest rows of one kind, each counted as tried. One that has failed before goes alone. */
    public static function next(int $most): array
    {
        global $wpdb;
        $oldest = 'SELECT * FROM ' . self::table() . ' WHERE tries < %d ORDER BY place LIMIT %d';
        $rows = $wpdb->get_results($wpdb->prepare($oldest, self::MOST_TRIES, $most), ARRAY_A);
        $isAlike = static fn (array $row): bool => !$row['tries'] && $row['kind'] === $rows[0]['kind'];
        $rows = $rows && $rows[0]['tries'] ? [$rows[0]] : array_values(array_filter($rows, $isAlike));
        self::change('UPDATE %s SET tries = tries + 1', $rows);
        return $rows;
    }

    /** The fault was not theirs. */
    public static function putBack(array $rows): void
    {
        self::change('UPDATE %s SET tries = tries - 1', $rows);
    }

    public static function remove(array $rows): void
    {
        self::change('DELETE FROM %s', $rows);
    }

    public static function waiting(): int
    {
        $count = 'SELECT count(DISTINCT kind, id) FROM ' . self::table() . ' WHERE tries < ' . self::MOST_TRIES;
        return (int) $GLOBALS['wpdb']->get_var($count);
    }

    /** @return string[] Such as "orders 12". */
    public static function setAside(): array
    {
        $rows = "SELECT DISTINCT concat(kind, ' ', id) FROM " . self::table() . ' WHERE tries >= ' . self::MOST_TRIES;
        return $GLOBALS['wpdb']->get_col("$rows LIMIT 20");
    }

    public static function tryAllAgain(): void
    {
        $GLOBALS['wpdb']->query('UPDATE ' . self::table() . ' SET tries = 1 WHERE tries > 1');
    }

    private static function change(string $statement, array $rows): void
    {
        if ($rows) {
            $places = implode(', ', array_map('intval', array_column($rows, 'place')));
            $GLOBALS['wpdb']->query(sprintf($statement, self::table()) . " WHERE place IN ($places)");
        }
    }
}
