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
        $sales = [];
        foreach (Cart::bundles() as $bundle) {
            if ($bundle['lines'][1] === $key) {
                $sales[] = self::sale($bundle);
            }
        }
        if ($sales) {
            $item->update_meta_data(self::SALE, $sales);
        }
    }

    /** In the amounts that the shopper saw, before any coupon. */
    private static function sale(array $bundle): array
    {
        $units = $bundle['quantity'];
        // Not the lines' own objects, whose prices may be discounted.
        [$main, $addon] = array_map(
            static fn (string $key) => wc_get_product(WC()->cart->get_cart_item($key)['data']->get_id()),
            $bundle['lines'],
        );
        $listed = (float) Products::shown($addon, (float) $addon->get_price());
        $paid = (float) Products::shown($addon, (float) $addon->get_price() - $bundle['saving'] / $units);
        $revenue = $units * ((float) Products::shown($main, (float) $main->get_price()) + $paid);
        return [
            'token' => $bundle['token'],
            'quantity' => $units,
            'revenue' => wc_format_decimal($revenue, wc_get_price_decimals()),
            'discount_given' => wc_format_decimal($units * ($listed - $paid), wc_get_price_decimals()),
        ];
    }
}
