<?php

declare(strict_types=1);

namespace Bundling;

use WC_Order;
use WC_Order_Refund;

/** Notes each change to a product or an order in the outbox, and sends those every minute. */
final class Feed
{
    public const ACTION = 'bundling_feed';
    private const STARTED = 'bundling_feed_started';
    private const VERSION = '2'; // of the outbox and the reports; a new one sends everything again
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
            'woocommerce_untrash_order',
        ],
    ];
    private const KIND_OF_POST = ['product' => 'products', 'product_variation' => 'products', 'shop_order' => 'orders'];

    public static function register(): void
    {
        foreach (self::CHANGES as $kind => $hooks) {
            foreach ($hooks as $hook) {
                add_action($hook, static fn (int|string $id) => self::queue($kind, (int) $id));
            }
        }
        foreach (['trashed_post', 'untrashed_post', 'before_delete_post'] as $hook) {
            add_action($hook, static fn (int $id) => self::queue(self::KIND_OF_POST[get_post_type($id)] ?? null, $id));
        }
        // Orders are kept either in tables of their own or as posts, and each way has its hooks.
        add_filter('woocommerce_pre_delete_order_refund', [self::class, 'beforeDeleting'], PHP_INT_MAX, 2);
        add_action('woocommerce_before_delete_order', static fn (int $id) => self::noteDeleted(wc_get_order($id)));
        add_action('before_delete_post', static function (int $id): void {
            if (in_array(get_post_type($id), ['shop_order', 'shop_order_refund'], true)) {
                self::noteDeleted(wc_get_order($id));
            }
        });
        add_action(self::ACTION, [self::class, 'send']);
        add_action('admin_init', [self::class, 'start']);
        add_action('action_scheduler_before_process_queue', [self::class, 'start']);
    }

    /** The first time, it queues every product and a year of orders. */
    public static function start(): void
    {
        global $wpdb;
        if (!self::isStarted()) {
            Outbox::create();
            update_option(self::STARTED, self::VERSION);
            $products = "SELECT ID FROM $wpdb->posts WHERE post_type IN ('product', 'product_variation')";
            Outbox::add('products', $wpdb->get_col($products));
            $lastYear = ['type' => 'shop_order', 'date_created' => '>' . (time() - YEAR_IN_SECONDS)];
            Outbox::add('orders', wc_get_orders($lastYear + ['limit' => -1, 'return' => 'ids']));
        }
        // Action Scheduler does not repeat an action that ended in a fatal error or ran out of time.
        if (!as_has_scheduled_action(self::ACTION)) {
            as_schedule_recurring_action(time(), self::EVERY_SECONDS, self::ACTION, unique: true);
        }
    }

    /** Changes are no longer noted, so the next start sends everything again. */
    public static function stop(): void
    {
        delete_option(self::STARTED);
        if (function_exists('as_unschedule_all_actions')) {
            as_unschedule_all_actions(self::ACTION);
        }
    }

    public static function isStarted(): bool
    {
        return get_option(self::STARTED) === self::VERSION;
    }

    public static function status(): string
    {
        [$waiting, $setAside] = self::isStarted() ? [Outbox::waiting(), Outbox::setAside()] : [0, []];
        /* translators: a number */
        $text = sprintf(__('Products and orders that are waiting to be sent: %d.', 'bundling'), $waiting);
        if ($setAside) {
            /* translators: a list, such as "orders 12, products 7" */
            $failed = __('These could not be sent: %s. Saving this page tries them again.', 'bundling');
            $text .= ' ' . sprintf($failed, implode(', ', $setAside));
        }
        return $text . ' ' . get_option(self::FAULT, '');
    }

    public static function send(): void
    {
        // It stays if this run does not reach its end.
        update_option(self::FAULT, __('The last run has not ended. PHP\'s error log may say why.', 'bundling'), false);
        [$deadline, $fault] = [time() + self::RUN_SECONDS, ''];
        while (time() < $deadline && self::isStarted() && ($rows = Outbox::next(self::BATCH))) {
            try {
                self::sendRows($rows);
                Outbox::remove($rows);
            } catch (Away $error) {
                Outbox::putBack($rows);
                $fault = $error->getMessage();
                break;
            } catch (\Throwable $error) {
                $fault = $error->getMessage();
            }
        }
        update_option(self::FAULT, $fault, false);
    }

    private static function sendRows(array $rows): void
    {
        $kind = $rows[0]['kind'];
        $toLookUp = array_filter($rows, static fn (array $row): bool => $row['report'] === null);
        $ids = array_values(array_unique(array_map('intval', array_column($toLookUp, 'id'))));
        $reports = $kind === 'products' ? Reports::ofProducts($ids) : Reports::ofOrders($ids);
        foreach (array_filter(array_column($rows, 'report')) as $report) {
            $reports[$kind][] = json_decode($report, true);
        }
        foreach ($reports as $route => $records) {
            foreach (array_chunk($records, self::BATCH) as $some) {
                Service::feed($route, $some);
            }
        }
    }

    public static function beforeDeleting(mixed $instead, WC_Order_Refund $refund): mixed
    {
        if ($instead === null) {
            self::noteDeleted($refund);
        }
        return $instead;
    }

    private static function noteDeleted(mixed $order): void
    {
        if (self::isStarted() && $order instanceof WC_Order && $order->get_date_created()) {
            Outbox::addReport('orders', $order->get_id(), Reports::ofDeletedOrder($order));
        } elseif (self::isStarted() && $order instanceof WC_Order_Refund && wc_get_order($order->get_parent_id())) {
            Outbox::addReport('refunds', $order->get_id(), Reports::ofDeletedRefund($order));
        }
    }

    /** A variation takes its cost and its visibility from its parent. */
    private static function queue(?string $kind, int $id): void
    {
        if ($kind && self::isStarted()) {
            $variations = ['post_parent' => $id, 'post_type' => 'product_variation', 'fields' => 'ids'];
            Outbox::add($kind, [$id, ...($kind === 'products' ? get_children($variations) : [])]);
        }
    }
}
