<?php

declare(strict_types=1);

namespace Bundling;

use WC_Order;
use WC_Order_Item_Product;
use WC_Order_Refund;
use WC_Product;

/** Products, orders and refunds as the service takes them. No name, address or e-mail of a customer is among them. */
final class Reports
{
    private const NO_SALE = ['pending', 'failed', 'cancelled', 'trash'];
    private const NO_ORDER = ['checkout-draft', 'auto-draft'];
    private const LONGEST_TEXT = 1000; // that the service takes
    private const MOST_LINES = 1000;

    /** @param int[] $ids */
    public static function ofProducts(array $ids): array
    {
        $reports = [];
        foreach ($ids as $id) {
            $product = wc_get_product($id);
            $deleted = ['product_id' => "$id", 'name' => "$id", 'in_stock' => false];
            $shared = ['platform_id' => "$id", 'currency' => get_option('woocommerce_currency')];
            $reports[] = array_map(self::shortened(...), ($product ? self::product($product) : $deleted) + $shared);
        }
        return ['products' => $reports];
    }

    private static function product(WC_Product $product): array
    {
        $parent = $product->is_type('variation') ? wc_get_product($product->get_parent_id()) : null;
        $cost = get_post_meta($product->get_id(), '_cogs_total_value', true);
        if ($parent && get_post_meta($product->get_id(), '_cogs_value_is_additive', true) === 'yes') {
            $cost = (float) $cost + (float) get_post_meta($parent->get_id(), '_cogs_total_value', true);
        }
        $isOnSale = Products::isPublic($product) && Products::isPlain($product) && $product->is_purchasable();
        return [
            'product_id' => Products::serviceId($product),
            'parent_id' => $parent ? Products::serviceId($parent) : null,
            'name' => Products::plainText($product->get_name()),
            'label' => Products::label($product) ?: null,
            'category_path' => self::deepestPath($product, 'product_cat'),
            'brand' => self::deepestPath($product, 'product_brand'),
            'price' => self::amount($product->get_price('edit')),
            'cost' => self::amount($cost),
            'tax_rate' => Products::taxRate($product),
            'in_stock' => $isOnSale && $product->is_in_stock(),
            'image' => wp_get_attachment_image_url((int) $product->get_image_id()) ?: null,
            'url' => $product->get_permalink() ?: null,
        ];
    }

    private static function deepestPath(WC_Product $product, string $taxonomy): ?string
    {
        $terms = get_the_terms($product->get_id(), $taxonomy);
        $deepest = [];
        foreach (is_array($terms) ? $terms : [] as $term) {
            $path = [...array_reverse(get_ancestors($term->term_id, $taxonomy)), $term->term_id];
            $deepest = count($path) > count($deepest) ? $path : $deepest;
        }
        $names = array_map(static fn (int $id): string => Products::plainText(get_term($id)->name), $deepest);
        return implode(' > ', $names) ?: null;
    }

    /** @param int[] $ids */
    public static function ofOrders(array $ids): array
    {
        $reports = ['orders' => [], 'refunds' => []];
        foreach (array_map('wc_get_order', $ids) as $order) {
            if ($order instanceof WC_Order && !$order->has_status(self::NO_ORDER) && $order->get_date_created()) {
                $reports['orders'][] = self::order($order);
                foreach ($order->get_refunds() as $refund) {
                    $reports['refunds'][] = self::refund($refund, $order);
                }
            }
        }
        return $reports;
    }

    private static function order(WC_Order $order): array
    {
        $sales = [];
        // A renewal is a copy of its first order, and no new sale of a bundle.
        foreach ($order->meta_exists('_subscription_renewal') ? [] : $order->get_items() as $item) {
            $noted = $item->get_meta(Checkout::SALE) ?: [];
            array_push($sales, ...(array_is_list($noted) ? $noted : [$noted]));
        }
        return [
            'order_id' => (string) $order->get_order_number(),
            'placed_at' => $order->get_date_created()->format(DATE_ATOM),
            'status' => $order->has_status(self::NO_SALE) ? 'cancelled' : 'placed',
            'shopper' => self::shopper($order),
            'currency' => $order->get_currency(),
            'lines' => self::lines($order->get_items()),
            'bundles' => array_slice($sales, 0, self::MOST_LINES),
        ];
    }

    public static function ofDeletedOrder(WC_Order $order): array
    {
        return ['status' => 'cancelled', 'shopper' => null, 'lines' => [], 'bundles' => []] + self::order($order);
    }

    public static function ofDeletedRefund(WC_Order_Refund $refund): array
    {
        return ['lines' => []] + self::refund($refund, wc_get_order($refund->get_parent_id()));
    }

    /** An order from before we were installed gets a pseudonym, so that a regular's habit counts once. */
    public static function shopper(WC_Order $order): ?string
    {
        if ($order->meta_exists(Checkout::VISITOR)) {
            return $order->get_meta(Checkout::VISITOR) ?: null;
        }
        $customer = $order->get_customer_id() ?: strtolower($order->get_billing_email());
        return $customer ? 'past-' . wp_hash("bundling:$customer") : null;
    }

    /** A refund of an amount alone is spread over the order's lines. */
    private static function refund(WC_Order_Refund $refund, WC_Order $order): array
    {
        $total = (float) $order->get_total();
        $share = $total > 0 ? min(1, abs((float) $refund->get_amount()) / $total) : 0;
        $itemised = $refund->get_items(['line_item', 'shipping', 'fee']);
        return [
            'refund_id' => (string) $refund->get_id(),
            'order_id' => (string) $order->get_order_number(),
            'refunded_at' => $refund->get_date_created()->format(DATE_ATOM),
            'lines' => $itemised ? self::lines($refund->get_items()) : self::lines($order->get_items(), $share),
        ];
    }

    /** @param WC_Order_Item_Product[] $items */
    private static function lines(array $items, float $share = 1): array
    {
        $lines = [];
        foreach ($share > 0 ? $items : [] as $item) {
            $product = $item->get_product();
            if ($product) {
                $lines[] = [
                    'product_id' => Products::serviceId($product),
                    'name' => self::shortened(Products::plainText($item->get_name())),
                    'quantity' => $share * (abs((float) $item->get_quantity()) ?: 1), // money back, and no goods
                    'total' => wc_format_decimal($share * abs((float) $item->get_total()), 4),
                    'bundled' => $item->meta_exists(Checkout::SALE),
                ];
            }
        }
        return array_slice($lines, 0, self::MOST_LINES);
    }

    private static function amount(mixed $stored): ?string
    {
        return is_numeric($stored) && $stored >= 0 ? (string) $stored : null;
    }

    private static function shortened(mixed $value): mixed
    {
        return is_string($value) ? mb_substr($value, 0, self::LONGEST_TEXT) : $value;
    }
}
