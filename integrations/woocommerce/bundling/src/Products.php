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
        return $product && self::isPublic($product) ? $product : null;
    }

    /** Anyone may find it and open it. */
    public static function isPublic(WC_Product $product): bool
    {
        $page = $product->get_parent_id() ? wc_get_product($product->get_parent_id()) : $product;
        return $page
            && $product->get_status() === 'publish'
            && $page->get_status() === 'publish'
            && $page->get_catalog_visibility() !== 'hidden'
            && $page->get_post_password() === '';
    }

    /** By its exact type: a subscription is a kind of these too, and would keep a discount at every renewal. */
    public static function isPlain(WC_Product $product): bool
    {
        return in_array($product->get_type(), ['simple', 'variable', 'variation'], true);
    }

    /**
     * What one click can put into the cart. A variation with an attribute left as "any" needs a further choice.
     *
     * @return WC_Product[]
     */
    public static function choices(?WC_Product $product): array
    {
        $choices = match (true) {
            !$product || !self::isPlain($product) => [],
            $product instanceof \WC_Product_Variable => array_filter(
                $product->get_available_variations('objects'),
                static fn (WC_Product $variation): bool => !in_array('', $variation->get_attributes(), true),
            ),
            $product->is_type('simple') => [$product],
            default => [],
        };
        return array_values(array_filter($choices, static fn (WC_Product $each): bool => $each->is_purchasable()));
    }

    /** What the cart shows for an amount of that product, which is given as the shop enters its prices. */
    public static function shown(WC_Product $product, float $amount): string
    {
        $shown = wc_get_price_to_display($product, ['price' => $amount, 'display_context' => 'cart']);
        return wc_format_decimal($shown, wc_get_price_decimals());
    }

    /** Of the tax inside its price, as the shop enters that. */
    public static function taxRate(WC_Product $product): float
    {
        if (!wc_prices_include_tax() || !$product->is_taxable()) {
            return 0;
        }
        $rates = \WC_Tax::get_base_tax_rates($product->get_tax_class('unfiltered'));
        return min(0.99, array_sum(array_column($rates, 'rate')) / 100);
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
