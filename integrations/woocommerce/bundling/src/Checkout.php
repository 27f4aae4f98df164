<?php

declare(strict_types=1);

namespace Bundling;

use WC_Order;
use WC_Order_Item_Product;

/** Notes on an order what only the checkout knows. The checkout waits for nobody: the feed sends it later. */
final class Checkout
{
    public const VISITOR = '_bundling_visitor'; // empty without consent
    public const SALE = '_bundling_sale'; // on each bundled line: the sales of the bundles that end on it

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

    /** Of a bundle's lines, only that of a main product at its full price is not bundled. */
    public static function noteSale(WC_Order_Item_Product $item, string $key, array $line): void
    {
        [$sales, $isBundled] = [[], isset(Cart::savings(...Cart::bundles())[$key])];
        foreach (Cart::bundles() as $bundle) {
            $isBundled = $isBundled || in_array($key, array_slice($bundle['lines'], 1), true);
            if (end($bundle['lines']) === $key) {
                $sales[] = self::sale($bundle);
            }
        }
        if ($sales || $isBundled) {
            $item->update_meta_data(self::SALE, $sales);
        }
    }

    /** In the amounts that the shopper saw, before any coupon. */
    private static function sale(array $bundle): array
    {
        [$listed, $paid, $ids] = [0, 0, []];
        foreach (Cart::units($bundle) as $key => $units) {
            // Not the line's own object, whose price may be discounted.
            $product = wc_get_product(WC()->cart->get_cart_item($key)['data']->get_id());
            $amount = $units * (float) $product->get_price();
            $listed += (float) Products::shown($product, $amount);
            $paid += (float) Products::shown($product, $amount - (Cart::savings($bundle)[$key] ?? 0));
            $ids[$key] = Products::serviceId($product);
        }
        return [
            'token' => $bundle['token'],
            'quantity' => $bundle['quantity'],
            'products' => array_map(static fn (string $key): string => $ids[$key], $bundle['lines']),
            'revenue' => wc_format_decimal($paid, wc_get_price_decimals()),
            'discount_given' => wc_format_decimal($listed - $paid, wc_get_price_decimals()),
        ];
    }
}
