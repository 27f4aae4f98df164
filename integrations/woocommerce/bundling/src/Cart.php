<?php

declare(strict_types=1);

namespace Bundling;

use WC_Product;

/** The discount. It is worked out from the cart whenever a price is read, so it cannot outlive its main product. */
final class Cart
{
    public const BUNDLE = 'bundling'; // the key of a bundle's terms in its add-on's line

    public static function register(): void
    {
        // Last, so that the discount is off the price that a sale or a currency switcher has made.
        add_filter('woocommerce_product_get_price', [self::class, 'price'], PHP_INT_MAX, 2);
        add_filter('woocommerce_product_variation_get_price', [self::class, 'price'], PHP_INT_MAX, 2);
        add_filter('woocommerce_get_item_data', [self::class, 'explain'], 10, 2);
        add_action('woocommerce_check_cart_items', [self::class, 'endLapsed']);
    }

    public static function givesWay(): bool
    {
        return Settings::saved('with_coupons') !== 'yes' && WC()->cart->get_applied_coupons();
    }

    /**
     * Each unit of a main product earns the discount on one unit of an add-on, and no unit is used twice.
     *
     * @return array{array<string, array<string, int|float>>, array<string, int|float>} By line: the units that an
     *     add-on takes from each main product's line, and the units that each other line has to spare.
     */
    public static function pairing(): array
    {
        $lines = WC()->cart->get_cart_contents();
        $addons = array_filter($lines, static fn (array $line): bool => self::stands($line));
        $spare = wp_list_pluck(array_diff_key($lines, $addons), 'quantity');
        $taken = [];
        foreach (self::givesWay() ? [] : $addons as $key => $addon) {
            $wanted = $addon['quantity'];
            foreach ($spare as $mainKey => $available) {
                $units = min($wanted, $available);
                if ($units > 0 && $lines[$mainKey]['product_id'] === $addon[self::BUNDLE]['main']) {
                    $taken[$key][$mainKey] = $units;
                    $spare[$mainKey] -= $units;
                    $wanted -= $units;
                }
            }
        }
        return [$taken, $spare];
    }

    /** @return WC_Product[] The variants of this product in the cart that have not yet earned a discount. */
    public static function spareMains(int $productId): array
    {
        [, $spare] = self::pairing();
        $lines = array_intersect_key(WC()->cart->get_cart(), array_filter($spare));
        return array_column(wp_list_filter($lines, ['product_id' => $productId]), 'data');
    }

    private static function stands(array $line): bool
    {
        return isset($line[self::BUNDLE]) && !isset($line[self::BUNDLE]['lapsed']);
    }

    private static function discountedUnits(string $key): int|float
    {
        [$taken] = self::pairing();
        return array_sum($taken[$key] ?? []);
    }

    /** Only the object in an add-on's own line is changed. A line has one price, so it is the mean of its units'. */
    public static function price(mixed $price, WC_Product $product): mixed
    {
        foreach (WC()->cart?->get_cart_contents() ?? [] as $key => $line) {
            if (($line['data'] ?? null) === $product && self::stands($line) && $price !== '') {
                $saving = Products::saving((float) $price, $line[self::BUNDLE]['discount']);
                return (string) ((float) $price - $saving * self::discountedUnits($key) / $line['quantity']);
            }
        }
        return $price;
    }

    /** The note under an add-on's name, in both carts and both checkouts. */
    public static function explain(array $notes, array $line): array
    {
        if (!isset($line[self::BUNDLE])) {
            return $notes;
        }
        $bundle = $line[self::BUNDLE];
        $units = self::discountedUnits($line['key']);
        $percent = round(100 * $bundle['discount'], 1);
        $main = Products::plainText(get_the_title($bundle['main']));
        $text = match (true) {
            isset($bundle['lapsed']) => Refused::text($bundle['lapsed']),
            self::givesWay() => __('Its discount cannot be combined with a coupon.', 'bundling'),
            /* translators: 1: a percentage, 2: a product, 3: a number of units */
            $units < $line['quantity'] => __('%1$s%% off one for each %2$s, so off %3$s of these.', 'bundling'),
            /* translators: 1: a percentage, 2: a product */
            default => __('%1$s%% off with %2$s.', 'bundling'),
        };
        $note = esc_html(sprintf($text, $percent, $main, $units));
        return [...$notes, ['key' => __('Bundle', 'bundling'), 'value' => $note]];
    }

    /**
     * WooCommerce calls it in the cart and before each order. The error stops that one attempt, so that no order is
     * placed at a price that the shopper has not seen.
     */
    public static function endLapsed(): void
    {
        foreach (WC()->cart->get_cart() as $key => $line) {
            $reason = self::stands($line) ? self::lapse($line[self::BUNDLE]) : null;
            if ($reason) {
                WC()->cart->cart_contents[$key][self::BUNDLE]['lapsed'] = $reason;
                WC()->cart->calculate_totals();
                WC()->session->set('refresh_totals', true);
                /* translators: a product */
                $back = sprintf(__('%s is back at its usual price.', 'bundling'), $line['data']->get_name());
                wc_add_notice(esc_html(Refused::text($reason) . ' ' . $back), 'error');
            }
        }
    }

    /** While the service is away, a bundle keeps the terms that it was given until they expire. */
    private static function lapse(array $bundle): ?string
    {
        if ($bundle['expires'] <= time()) {
            return 'expired';
        }
        try {
            Service::ask('/v1/shop/check', ['token' => $bundle['token'], 'shopper' => Visitor::known()]);
        } catch (Refused $error) {
            return $error->reason;
        } catch (Away) {
            return null;
        }
        return null;
    }
}
