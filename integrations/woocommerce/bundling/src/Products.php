<?php

declare(strict_types=1);

namespace Bundling;

use WC_Product;

/** How the service's products and the shop's find each other, and what a shopper would pay for one now. */
final class Products
{
    /** As in WooCommerce's exports: the SKU, or the number where there is none. */
    public static function serviceId(WC_Product $product): string
    {
        $sku = $product->get_sku('edit');
        return $sku === '' ? (string) $product->get_id() : $sku;
    }

    public static function find(string $serviceId, ?string $number): ?WC_Product
    {
        $id = wc_get_product_id_by_sku($serviceId) ?: (int) $number;
        $product = $id ? wc_get_product($id) : null;
        return $product && $product->get_status() === 'publish' ? $product : null;
    }

    /**
     * What one click can put into the cart. A variation with an attribute left as "any" needs a further choice.
     *
     * @return WC_Product[]
     */
    public static function choices(?WC_Product $product): array
    {
        $choices = match (true) {
            $product instanceof \WC_Product_Variable => array_filter(
                $product->get_available_variations('objects'),
                static fn (WC_Product $variation): bool => !in_array('', $variation->get_attributes(), true),
            ),
            (bool) $product?->is_type('simple') => [$product],
            default => [],
        };
        return array_values(array_filter($choices, static fn (WC_Product $each): bool => $each->is_purchasable()));
    }

    /** On one unit, in the terms in which the shop enters its prices. */
    public static function saving(float $price, float $discount): float
    {
        return round($price * $discount, wc_get_price_decimals());
    }

    /** What the cart will show for one unit, with any sale, tax and currency that apply to this shopper. */
    public static function shownPrice(WC_Product $product, float $discount = 0): string
    {
        $price = (float) $product->get_price();
        $price -= self::saving($price, $discount);
        $shown = wc_get_price_to_display($product, ['price' => $price, 'display_context' => 'cart']);
        return wc_format_decimal($shown, wc_get_price_decimals());
    }

    public static function plainText(string $html): string
    {
        return html_entity_decode(wp_strip_all_tags($html), ENT_QUOTES | ENT_HTML5);
    }

    public static function label(WC_Product $product): string
    {
        return $product->is_type('variation') ? self::plainText(wc_get_formatted_variation($product, true, false)) : '';
    }
}
