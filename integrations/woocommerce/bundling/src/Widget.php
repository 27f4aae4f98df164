<?php

declare(strict_types=1);

namespace Bundling;

/** Puts the widget on the product page and in both carts. It holds no id and no token, so the page may be cached. */
final class Widget
{
    public static function register(): void
    {
        add_action('woocommerce_after_add_to_cart_form', static function (): void {
            echo self::element((string) $GLOBALS['product']->get_id());
        });
        add_action('woocommerce_after_cart_table', static function (): void {
            echo self::element(null);
        });
        add_filter('render_block_woocommerce/cart', static fn (string $cart): string => $cart . self::element(null));
    }

    private static function element(?string $productId): string
    {
        wp_enqueue_script('bundling', Service::address() . '/widget.js', [], null, ['strategy' => 'async']);
        wp_enqueue_script('bundling-follow', plugins_url('follow.js', __DIR__), ['jquery'], '1', true);
        $attributes = array_filter([
            'src' => \WC_AJAX::get_endpoint('bundling_offers'),
            'product' => $productId,
            'class' => $productId ? null : 'alignwide',
            'text-title' => __('Buy them together', 'bundling'),
            'text-title-cart' => __('Goes well with your cart', 'bundling'),
            'text-add' => __('Add both', 'bundling'),
            'text-add-cart' => __('Add to cart', 'bundling'),
            'text-add-one' => __('Add {name}', 'bundling'),
            'text-with-your' => __('With your {name}', 'bundling'),
            'text-off' => __('{share} off', 'bundling'),
            'text-together' => __('Together: {price}', 'bundling'),
            'text-was' => __('instead of {price}', 'bundling'),
            'text-saving' => __('You save {price}', 'bundling'),
            'text-choose' => __('Choose: {name}', 'bundling'),
            'text-sold-out' => __('{label} (sold out)', 'bundling'),
            'text-added' => __('Added to your cart.', 'bundling'),
            'text-failed' => __('This offer could not be added. Please reload the page.', 'bundling'),
        ]);
        $html = '';
        foreach ($attributes as $name => $value) {
            $html .= sprintf(' %s="%s"', $name, esc_attr($value));
        }
        return "<bundling-offer$html></bundling-offer>";
    }
}
