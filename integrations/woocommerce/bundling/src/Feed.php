<?php

declare(strict_types=1);

namespace Bundling;

/** A table of what has changed. A row is deleted only when the service has acknowledged it, so an outage loses none. */
final class Feed
{
    private const ACTION = 'bundling_feed';
    private const STARTED = 'bundling_feed_started';
    private const FAULT = 'bundling_feed_fault';
    private const EVERY_SECONDS = 60;
    private const RUN_SECONDS = 20; // within the time that a host usually allows a request
    private const BATCH = 100;
    private const CHANGES = [
        'products' => [
            'woocommerce_new_product',
            'woocommerce_update_product',
            'woocommerce_new_product_variation',
            'woocommerce_update_product_variation',
            'woocommerce_product_set_stock_status',
            'woocommerce_variation_set_stock_status',
        ],
        'orders' => [
            'woocommerce_new_order',
            'woocommerce_update_order',
            'woocommerce_order_refunded',
            'woocommerce_trash_order',
        ],
    ];

    public static function register(): void
    {
        foreach (self::CHANGES as $kind => $hooks) {
            foreach ($hooks as $hook) {
                add_action($hook, static fn (int|string $id) => self::queue($kind, (int) $id));
            }
        }
        foreach (['trashed_post', 'untrashed_post', 'before_delete_post'] as $hook) {
            add_action($hook, static function (int $id): void {
                if (in_array(get_post_type($id), ['product', 'product_variation'], true)) {
                    self::queue('products', $id);
                }
            });
        }
        add_action(self::ACTION, [self::class, 'send']);
        add_action('admin_init', [self::class, 'start']);
    }

    /** It queues every product and a year of orders, unless the feed is running already. */
    public static function start(): void
    {
        global $wpdb;
        if (get_option(self::STARTED)) {
            return;
        }
        $outbox = self::outbox();
        $wpdb->query("CREATE TABLE IF NOT EXISTS $outbox (
            place BIGINT UNSIGNED AUTO_INCREMENT PRIMARY KEY, kind VARCHAR(10) NOT NULL, id BIGINT UNSIGNED NOT NULL
        )");
        update_option(self::STARTED, true);
        $wpdb->query("INSERT INTO $outbox (kind, id)
            SELECT 'products', ID FROM $wpdb->posts WHERE post_type IN ('product', 'product_variation')");
        $since = '>' . (time() - YEAR_IN_SECONDS);
        $orders = wc_get_orders(['type' => 'shop_order', 'date_created' => $since, 'limit' => -1, 'return' => 'ids']);
        foreach (array_chunk(array_map('intval', $orders), self::BATCH) as $some) {
            $wpdb->query("INSERT INTO $outbox (kind, id) VALUES ('orders', " . implode("), ('orders', ", $some) . ')');
        }
        as_schedule_recurring_action(time(), self::EVERY_SECONDS, self::ACTION, unique: true);
    }

    /** Changes are no longer noted, so the next start sends everything again. */
    public static function stop(): void
    {
        delete_option(self::STARTED);
        if (function_exists('as_unschedule_all_actions')) {
            as_unschedule_all_actions(self::ACTION);
        }
    }

    public static function status(): string
    {
        global $wpdb;
        $count = 'SELECT count(DISTINCT kind, id) FROM ' . self::outbox();
        $waiting = get_option(self::STARTED) ? $wpdb->get_var($count) : 0;
        /* translators: a number */
        $text = sprintf(__('Products and orders that are waiting to be sent: %d.', 'bundling'), $waiting);
        return $text . ' ' . get_option(self::FAULT, '');
    }

    public static function send(): void
    {
        $deadline = time() + self::RUN_SECONDS;
        try {
            do {
                $sent = self::sendBatch('products') + self::sendBatch('orders');
            } while ($sent && time() < $deadline);
            delete_option(self::FAULT);
        } catch (Away | Refused $error) {
            update_option(self::FAULT, $error->getMessage(), false);
        }
    }

    private static function sendBatch(string $kind): int
    {
        global $wpdb;
        $outbox = self::outbox();
        $oldest = "SELECT place, id FROM $outbox WHERE kind = %s ORDER BY place LIMIT %d";
        $rows = $wpdb->get_results($wpdb->prepare($oldest, $kind, self::BATCH), ARRAY_A);
        if (!$rows) {
            return 0;
        }
        $ids = array_values(array_unique(array_map('intval', array_column($rows, 'id'))));
        $reports = $kind === 'products' ? Reports::ofProducts($ids) : Reports::ofOrders($ids);
        foreach ($reports as $route => $records) {
            foreach (array_chunk($records, self::BATCH) as $some) {
                Service::feed($route, $some);
            }
        }
        $places = implode(', ', array_map('intval', array_column($rows, 'place')));
        $wpdb->query("DELETE FROM $outbox WHERE place IN ($places)");
        return count($rows);
    }

    private static function queue(string $kind, int $id): void
    {
        global $wpdb;
        if (get_option(self::STARTED)) {
            $wpdb->insert(self::outbox(), ['kind' => $kind, 'id' => $id]);
        }
    }

    private static function outbox(): string
    {
        return $GLOBALS['wpdb']->prefix . 'bundling_outbox';
    }
}
