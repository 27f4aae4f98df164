<?php

declare(strict_types=1);

namespace Bundling;

use WC_Order;
use WC_Order_Item_Product;

/** Notes on an order what only the checkout knows. The checkout waits for nobody: the feed sends it later. */
final class Checkout
{
    public const VISITOR = '_bundling_visitor'; // empty without consent
    public const SALE = '_bundling_sale';

    public static function register(): void
    {
        add_action('woocommerce_checkout_create_order', [self::class, 'noteVisitor']);
        add_action('woocommerce_store_api_checkout_update_order_from_request', [self::class, 'noteVisitor']);
        add_action('woocommerce_checkout_create_order_line_item', [self::class, 'noteSale'], 10, 3);
    }

    public static function noteVisitor(WC_Order $order): void
    {
        $order->update_meta_data(self::VISITOR, Visitor::known() ?? '');
    }

    public static function noteSale(WC_Order_Item_Product $item, string $key, array $line): void
    {
        [$taken] = Cart::pairing();
        if (!isset($taken[$key])) {
            return;
        }
        $addon = wc_get_product($line['data']->get_id()); // not the line's own object, whose price is discounted
        $listed = (float) Products::shownPrice($addon);
        $paid = (float) Products::shownPrice($addon, $line[Cart::BUNDLE]['discount']);
        $revenue = 0;
        foreach ($taken[$key] as $mainKey => $units) {
            $main = WC()->cart->get_cart_item($mainKey)['data'];
            $revenue += $units * ((float) Products::shownPrice($main) + $paid);
        }
        $item->update_meta_data(self::SALE, [
            'token' => $line[Cart::BUNDLE]['token'],
            'revenue' => wc_format_decimal($revenue, wc_get_price_decimals()),
            'discount_given' => wc_format_decimal(array_sum($taken[$key]) * ($listed - $paid), wc_get_price_decimals()),
        ]);
    }
}
