<?php

declare(strict_types=1);

namespace Bundling;

use WC_Product;

/** How the service's products and the shop's find each other, and what a shopper would pay for one now. */
final class Products
{
    private const MANY = 10_000; // units, over which WooCommerce's rounding of a line is lost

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

    /** One click can put it into the cart. A variation with an attribute left as "any" needs a further choice. */
    public static function isChoice(?WC_Product $product): bool
    {
        $isWhole = match ($product?->get_type()) {
            'simple' => true,
            'variation' => !in_array('', $product->get_attributes(), true),
            default => false,
        };
        return $isWhole && $product->is_purchasable();
    }

    /** @return WC_Product[] A simple product itself, or a variable one's variations. */
    public static function choices(?WC_Product $product): array
    {
        $choices = match ($product?->get_type()) {
            'simple' => [$product],
            'variable' => $product->get_available_variations('objects'),
            default => [],
        };
        return array_values(array_filter($choices, [self::class, 'isChoice']));
    }

    /** The cart can come to hold that many units of it that are in no other bundle. */
    public static function isAvailable(WC_Product $choice, int $units = 1): bool
    {
        $lacking = $units - Cart::spare($choice);
        $held = array_map(static fn (array $line): int => $line['data']->get_id(), WC()->cart->get_cart());
        $isOneTooMany = $choice->is_sold_individually() && ($lacking > 1 || in_array($choice->get_id(), $held, true));
        $inCart = WC()->cart->get_cart_item_quantities()[$choice->get_stock_managed_by_id()] ?? 0;
        return $lacking <= 0
            || ($choice->is_in_stock() && $choice->has_enough_stock($inCart + $lacking) && !$isOneTooMany);
    }

    /** As the widget shows it. */
    public static function described(WC_Product $product): array
    {
        return [
            'name' => self::plainText($product->get_name()),
            'url' => $product->get_permalink(),
            'image' => wp_get_attachment_image_url((int) $product->get_image_id()) ?: wc_placeholder_img_src(),
        ];
    }

    /** What the cart shows for an amount of that product, which is given as the shop enters its prices. */
    public static function shown(WC_Product $product, float $amount): string
    {
        $shown = wc_get_price_to_display($product, ['price' => $amount, 'display_context' => 'cart']);
        return wc_format_decimal($shown, wc_get_price_decimals());
    }

    /** The same before it is rounded, for the widget to round whole lines as the cart will. */
    public static function shownExactly(WC_Product $product, float $amount): float
    {
        return (float) self::shown($product, $amount * self::MANY) / self::MANY;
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
