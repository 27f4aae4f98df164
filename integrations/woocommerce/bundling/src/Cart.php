<?php

declare(strict_types=1);

namespace Bundling;

use WC_Coupon;
use WC_Product;

/** Takes what the service has worked out off the cart's lines, names it, and says when it goes. */
final class Cart
{
    private const APPLIED = 'bundling_applied'; // in the session: the bundles that the cart's totals hold
    private const NOTICES = 'bundling_notices'; // and what the shopper has yet to be told

    private static array $bundles = [];
    private static bool $afresh = false;

    public static function register(): void
    {
        // Other plugins set their prices in between, from prices that we have not touched.
        add_action('woocommerce_before_calculate_totals', static fn () => self::$bundles = [], PHP_INT_MIN);
        add_action('woocommerce_before_calculate_totals', [self::class, 'reprice'], PHP_INT_MAX);
        add_action('woocommerce_cart_loaded_from_session', [self::class, 'restore'], PHP_INT_MAX);
        add_action('woocommerce_cart_emptied', static fn () => WC()->session?->set(self::APPLIED, null));
        // Last, so that the discount is off the price that a sale or a currency switcher has made.
        add_filter('woocommerce_product_get_price', [self::class, 'price'], PHP_INT_MAX, 2);
        add_filter('woocommerce_product_variation_get_price', [self::class, 'price'], PHP_INT_MAX, 2);
        add_filter('woocommerce_get_item_data', [self::class, 'explain'], 10, 2);
        add_action('woocommerce_check_cart_items', [self::class, 'check']);
        add_filter('woocommerce_coupon_validate_minimum_amount', [self::class, 'missesMinimum'], 10, 3);
        add_filter('woocommerce_shipping_free_shipping_is_available', [self::class, 'shipsFree'], 10, 3);
    }

    /** @return array[] Each has what the service gave, and `saving`: what comes off the add-on's line. */
    public static function bundles(): array
    {
        return self::$bundles;
    }

    public static function restore(): void
    {
        self::$bundles = WC()->session->get(self::APPLIED) ?? [];
    }

    public static function reprice(): void
    {
        $bundles = array_map([self::class, 'withSaving'], Quote::bundles(self::$afresh));
        self::noteLosses(WC()->session?->get(self::APPLIED) ?? [], $bundles);
        WC()->session?->set(self::APPLIED, $bundles ?: null);
        self::$bundles = $bundles;
    }

    /** A coupon's share comes off after ours, so to save that much after it, more must come off before. */
    private static function withSaving(array $bundle): array
    {
        $saving = (float) $bundle['discount_given'];
        $types = array_map(static fn (WC_Coupon $each) => $each->get_discount_type(), WC()->cart->get_coupons());
        if ($saving && Quote::stacks() && array_values(array_unique($types)) === ['percent']) {
            $price = (float) WC()->cart->get_cart_item($bundle['lines'][1])['data']->get_price();
            $saving = $bundle['quantity'] * round($price * $bundle['discount'], wc_get_price_decimals());
        }
        return $bundle + ['saving' => $saving];
    }

    /** @return array<string, int|float> The units of each line that are in no bundle. */
    public static function spare(): array
    {
        $spare = wp_list_pluck(WC()->cart->get_cart(), 'quantity');
        foreach (self::$bundles as $bundle) {
            foreach (array_intersect($bundle['lines'], array_keys($spare)) as $key) {
                $spare[$key] -= $bundle['quantity'];
            }
        }
        return array_filter($spare, static fn (int|float $units): bool => $units >= 1);
    }

    /** Only the object in an add-on's own line is changed. A line has one price, so it is the mean of its units'. */
    public static function price(mixed $price, WC_Product $product): mixed
    {
        foreach (self::$bundles as $bundle) {
            $line = WC()->cart?->cart_contents[$bundle['lines'][1]] ?? [];
            if (($line['data'] ?? null) === $product && $bundle['saving'] && $price !== '') {
                $price = (string) ((float) $price - $bundle['saving'] / $line['quantity']);
            }
        }
        return $price;
    }

    /** The notes under an add-on's name, in both carts and both checkouts. */
    public static function explain(array $notes, array $line): array
    {
        foreach (self::$bundles as $bundle) {
            $main = WC()->cart->get_cart_item($bundle['lines'][0]);
            if ($bundle['lines'][1] === ($line['key'] ?? null) && $bundle['saving'] && $main) {
                $text = $bundle['quantity'] < $line['quantity']
                    /* translators: 1: a percentage, 2: a product, 3: an amount, 4: a number of units */
                    ? __('%1$s%% off %4$s of these, with %2$s. You save %3$s.', 'bundling')
                    /* translators: 1: a percentage, 2: a product, 3: an amount */
                    : __('%1$s%% off with %2$s. You save %3$s.', 'bundling');
                $saved = Products::plainText(wc_price(Products::shown($line['data'], $bundle['saving'])));
                $name = Products::plainText($main['data']->get_name());
                $note = sprintf($text, round(100 * $bundle['discount'], 1), $name, $saved, $bundle['quantity']);
                $notes[] = ['key' => __('Bundle', 'bundling'), 'value' => esc_html($note)];
            }
        }
        return $notes;
    }

    /**
     * WooCommerce calls it in the cart and before each order. An error stops that one attempt, so that no order is
     * placed at a price that the shopper has not seen.
     */
    public static function check(): void
    {
        if (!self::$afresh) {
            self::$afresh = true;
            WC()->cart->calculate_totals();
        }
        foreach (WC()->session->get(self::NOTICES) ?? [] as $notice) {
            WC()->session->set('refresh_totals', true);
            wc_add_notice(esc_html($notice), 'error');
        }
        WC()->session->set(self::NOTICES, null);
    }

    private static function noteLosses(array $before, array $now): void
    {
        $each = static fn (array $bundle): float => $bundle['saving'] / $bundle['quantity'];
        $notices = WC()->session?->get(self::NOTICES) ?? [];
        foreach ($before as $was) {
            $key = $was['lines'][1];
            $onTheLine = array_filter($now, static fn (array $is) => $is['lines'][1] === $key);
            $left = max([0, ...array_map($each, $onTheLine)]);
            $line = WC()->cart->get_cart_item($key);
            if ($line && $left < $each($was) - 1e-6) {
                $reason = $was['expires'] <= time() ? 'expired' : Quote::lapse($was['token']);
                $text = match (true) {
                    /* translators: a product */
                    $left > 0 => __('The bundle discount on %s is now smaller.', 'bundling'),
                    /* translators: a product */
                    (bool) $reason => Refused::text($reason) . ' ' . __('%s is back at its usual price.', 'bundling'),
                    /* translators: a product */
                    default => __('%s no longer has its bundle discount.', 'bundling'),
                };
                $notices[$key] = sprintf($text, $line['data']->get_name());
            }
        }
        WC()->session?->set(self::NOTICES, $notices ?: null);
    }

    /** A bundle's discount must not cost the shopper a coupon. */
    public static function missesMinimum(bool $misses, WC_Coupon $coupon, mixed $subtotal): bool
    {
        return $misses && $coupon->get_minimum_amount() > (float) $subtotal + self::saved();
    }

    /** Nor free shipping. The method is asked again, with a minimum that is lower by what was saved. */
    public static function shipsFree(bool $isAvailable, array $package, object $method): bool
    {
        static $isAsking = false;
        if ($isAvailable || $isAsking || !self::saved()) {
            return $isAvailable;
        }
        $lower = clone $method;
        $lower->min_amount = (float) wc_format_decimal($method->min_amount) - self::saved();
        $isAsking = true;
        try {
            return $lower->is_available($package);
        } finally {
            $isAsking = false;
        }
    }

    /** In all, as the cart shows amounts. */
    private static function saved(): float
    {
        $saved = 0;
        foreach (self::$bundles as $bundle) {
            $line = WC()->cart->get_cart_item($bundle['lines'][1]);
            $saved += $line ? (float) Products::shown($line['data'], $bundle['saving']) : 0;
        }
        return $saved;
    }
}
