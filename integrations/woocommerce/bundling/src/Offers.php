<?php

declare(strict_types=1);

namespace Bundling;

use WC_Product;

/** The widget's two requests: for offers at the shop's live prices, and to add one to the cart. */
final class Offers
{
    private const MOST_IN_CART = 100;
    private const MOST_TOKENS = 20;

    public static function register(): void
    {
        add_action('wc_ajax_bundling_offers', [self::class, 'offers']);
        add_action('wc_ajax_bundling_add', [self::class, 'add']);
    }

    public static function offers(): void
    {
        header('Cache-Control: no-store, private');
        $inCart = !isset($_GET['product']);
        $product = $inCart ? null : wc_get_product(absint($_GET['product']));
        $visitor = Visitor::knownOrNew();
        $answer = ['offers' => []];
        if (!Cart::givesWay() && ($inCart || $product)) {
            try {
                $answer = Service::ask('/v1/offers?' . self::query($product, $visitor));
            } catch (Away | Refused) {
                // The page stays as if we were not there.
            }
        }
        $live = array_map(static fn (array $offer): ?array => self::atLivePrices($offer, $inCart), $answer['offers']);
        $answer['offers'] = array_values(array_filter($live));
        wp_send_json($answer + [
            'consent' => (bool) $visitor,
            'add_url' => \WC_AJAX::get_endpoint('bundling_add'),
            'add_fields' => ['from_cart' => $inCart ? 'yes' : ''],
        ]);
    }

    private static function query(?WC_Product $product, ?string $visitor): string
    {
        // PHP's $_GET keeps only the last of a name that is repeated.
        preg_match_all('/(?:^|&)token=([\w.-]+)/', $_SERVER['QUERY_STRING'] ?? '', $tokens);
        $inCart = array_map([Products::class, 'serviceId'], array_column(WC()->cart->get_cart(), 'data'));
        $fields = [
            'product' => $product ? [Products::serviceId($product)] : [],
            'shopper' => $visitor ? [$visitor] : [],
            'cart' => array_slice($inCart, 0, self::MOST_IN_CART),
            'token' => array_slice($tokens[1], 0, self::MOST_TOKENS),
        ];
        $parts = [];
        foreach ($fields as $name => $values) {
            foreach ($values as $value) {
                $parts[] = "$name=" . rawurlencode($value);
            }
        }
        return implode('&', $parts);
    }

    /** Null if the cart would not charge this price now. */
    private static function atLivePrices(array $offer, bool $inCart): ?array
    {
        [$main, $addon] = array_map(
            static fn (array $item): ?WC_Product => Products::find($item['product_id'], $item['platform_id']),
            $offer['items'],
        );
        if (!$main || !$addon) {
            return null;
        }
        $mains = $inCart ? Cart::spareMains($main->get_id()) : Products::choices($main);
        $items = [
            self::item($main, $mains, 0, $inCart),
            self::item($addon, Products::choices($addon), (float) $offer['discount'], false),
        ];
        if (in_array(null, $items, true)) {
            return null;
        }
        return [
            'token' => $offer['token'],
            'currency' => get_woocommerce_currency(),
            'items' => [$items[0] + $offer['items'][0], $items[1] + $offer['items'][1]],
        ];
    }

    /** @param WC_Product[] $choices */
    private static function item(WC_Product $product, array $choices, float $discount, bool $inCart): ?array
    {
        $variants = array_map(static fn (WC_Product $choice): array => [
            'variant_id' => (string) $choice->get_id(),
            'label' => Products::label($choice),
            'price' => Products::shownPrice($choice),
            'offer_price' => Products::shownPrice($choice, $discount),
            'in_stock' => $inCart || $choice->is_in_stock(),
        ], $choices);
        $first = current(array_filter($variants, static fn (array $variant): bool => $variant['in_stock']));
        return $first ? [
            'name' => Products::plainText($product->get_name()),
            'url' => $product->get_permalink(),
            'image' => wp_get_attachment_image_url((int) $product->get_image_id()) ?: wc_placeholder_img_src(),
            'price' => $first['price'],
            'offer_price' => $first['offer_price'],
            'variants' => $product->is_type('variable') ? $variants : [],
        ] : null;
    }

    /** The service says what the token is for. The page is believed only about the variants. */
    public static function add(): void
    {
        $claim = ['token' => self::posted('token'), 'shopper' => Visitor::known()];
        try {
            $terms = Service::ask('/v1/shop/check', $claim);
            if (!self::putInCart($terms, $claim['token'])) {
                wc_clear_notices();
                wp_send_json(['message' => __('Sorry, these two cannot be bought together now.', 'bundling')], 409);
            }
        } catch (Refused $error) {
            wp_send_json(['message' => Refused::text($error->reason)], 403);
        } catch (Away) {
            wp_send_json(['message' => __('This offer is not available just now.', 'bundling')], 503);
        }
        try {
            Service::ask('/v1/shop/carts', $claim);
        } catch (Away | Refused) {
            // The bundle is in the cart, and only its count is lost.
        }
        wp_send_json(['redirect' => wc_get_cart_url()]);
    }

    /** Both or neither. */
    private static function putInCart(array $terms, string $token): bool
    {
        $main = Products::find($terms['main'], $terms['main_platform_id']);
        $addon = Products::find($terms['addon'], $terms['addon_platform_id']);
        if (!$main || !$addon || Cart::givesWay()) {
            return false;
        }
        $bundle = [Cart::BUNDLE => [
            'token' => $token,
            'main' => $main->get_id(),
            'discount' => (float) $terms['discount'],
            'expires' => $terms['expires'],
        ]];
        if (self::posted('from_cart')) {
            return Cart::spareMains($main->get_id()) && self::addOne($addon, 'addon_variant', $bundle);
        }
        $mainKey = self::addOne($main, 'main_variant', []);
        if ($mainKey && !self::addOne($addon, 'addon_variant', $bundle)) {
            WC()->cart->set_quantity($mainKey, WC()->cart->get_cart_item($mainKey)['quantity'] - 1);
            return false;
        }
        return (bool) $mainKey;
    }

    /** The line's key in the cart, or null. */
    private static function addOne(WC_Product $product, string $field, array $data): ?string
    {
        $wanted = $product->is_type('variable') ? (int) self::posted($field) : $product->get_id();
        foreach (Products::choices($product) as $choice) {
            if ($choice->get_id() === $wanted) {
                $variation = $choice->is_type('variation') ? [$wanted, $choice->get_variation_attributes()] : [0, []];
                $line = [$product->get_id(), 1, ...$variation];
                $valid = apply_filters('woocommerce_add_to_cart_validation', true, ...$line);
                return $valid ? (WC()->cart->add_to_cart(...$line, ...[$data]) ?: null) : null;
            }
        }
        return null;
    }

    private static function posted(string $name): string
    {
        return sanitize_text_field(wp_unslash($_POST[$name] ?? ''));
    }
}
