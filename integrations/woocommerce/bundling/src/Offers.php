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
        // What a coupon will take off a product that is not yet in the cart cannot be shown.
        if ((Quote::stacks() || !WC()->cart->get_applied_coupons()) && ($inCart || $product)) {
            try {
                $answer = Service::ask('/v1/offers?' . self::query($product, $visitor));
                $answer['offers'] = self::firstAtLivePrices($answer['offers'], $inCart);
            } catch (Away | Refused) {
                $answer = ['offers' => []]; // The page stays as if we were not there.
            }
        }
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
            'completing' => ['true'],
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

    /** The widget shows one offer, so only the first that can be bought is priced. */
    private static function firstAtLivePrices(array $offers, bool $inCart): array
    {
        foreach ($offers as $offer) {
            [$main, $addon] = array_map(
                static fn (array $item): ?WC_Product => Products::find($item['product_id'], $item['platform_id']),
                $offer['items'],
            );
            $mains = array_filter(Products::choices($main), static fn ($each) => !$inCart || self::isSpare($each));
            $addons = Products::choices($addon);
            $firstMain = current(array_filter($mains, [self::class, 'isAvailable']));
            if (!$firstMain || !array_filter($addons, [self::class, 'isAvailable'])) {
                continue;
            }
            // One unit of the main product for each variant of the add-on, so that one question prices them all.
            $lines = array_map(static fn ($each) => Quote::line((string) $each->get_id(), $each, 1), $addons);
            $priced = Quote::ask([Quote::line('main', $firstMain, count($addons)), ...$lines], [$offer['token']]);
            if ($priced['bundles']) {
                Shown::remember($main->get_id(), $addon->get_id(), $offer['token']);
                $savings = array_column($priced['lines'], 'discount', 'id');
                $items = [
                    self::item($main, $mains, []) + $offer['items'][0],
                    self::item($addon, $addons, $savings) + $offer['items'][1],
                ];
                return [['token' => $offer['token'], 'currency' => get_woocommerce_currency(), 'items' => $items]];
            }
        }
        return [];
    }

    /** @param WC_Product[] $choices */
    private static function item(WC_Product $product, array $choices, array $savings): array
    {
        $variants = [];
        foreach ($choices as $choice) {
            $price = (float) $choice->get_price();
            $variants[] = [
                'variant_id' => (string) $choice->get_id(),
                'label' => Products::label($choice),
                'price' => Products::shown($choice, $price),
                'offer_price' => Products::shown($choice, $price - (float) ($savings[$choice->get_id()] ?? 0)),
                'in_stock' => self::isAvailable($choice),
                'in_cart' => self::isSpare($choice),
            ];
        }
        $first = current(array_filter($variants, static fn (array $variant): bool => $variant['in_stock']));
        return [
            'name' => Products::plainText($product->get_name()),
            'url' => $product->get_permalink(),
            'image' => wp_get_attachment_image_url((int) $product->get_image_id()) ?: wc_placeholder_img_src(),
            'price' => $first['price'],
            'offer_price' => $first['offer_price'],
            'in_cart' => $first['in_cart'],
            'variant_id' => null,
            'variants' => $product->is_type('variable') ? $variants : [],
        ];
    }

    private static function isAvailable(WC_Product $choice): bool
    {
        $held = array_map(static fn (array $line): int => $line['data']->get_id(), WC()->cart->get_cart());
        $hasItsOne = $choice->is_sold_individually() && in_array($choice->get_id(), $held, true);
        return self::isSpare($choice) || ($choice->is_in_stock() && !$hasItsOne);
    }

    /** The cart has a unit of it that is in no bundle yet. */
    private static function isSpare(WC_Product $choice): bool
    {
        $lines = array_intersect_key(WC()->cart->get_cart(), Cart::spare());
        return (bool) array_filter($lines, static fn (array $line) => $line['data']->get_id() === $choice->get_id());
    }

    /** The service says what the token is for. The page is believed only about the variants. */
    public static function add(): void
    {
        $token = self::posted('token');
        try {
            $terms = Service::ask('/v1/shop/check', ['token' => $token, 'shopper' => Visitor::known()]);
        } catch (Refused $error) {
            wp_send_json(['message' => Refused::text($error->reason)], 403);
        } catch (Away) {
            wp_send_json(['message' => __('This offer is not available just now.', 'bundling')], 503);
        }
        $main = Products::find($terms['main'], $terms['main_platform_id']);
        $addon = Products::find($terms['addon'], $terms['addon_platform_id']);
        if ($main && $addon) {
            Shown::remember($main->get_id(), $addon->get_id(), $token);
        }
        $wanted = [self::chosen($addon, 'addon_variant')];
        if (!self::posted('from_cart')) {
            array_unshift($wanted, self::chosen($main, 'main_variant'));
        }
        if (in_array(null, $wanted, true) || !self::putInCart($wanted)) {
            wc_clear_notices();
            wp_send_json(['message' => __('Sorry, these two cannot be bought together now.', 'bundling')], 409);
        }
        wp_send_json(['redirect' => wc_get_cart_url()]);
    }

    private static function chosen(?WC_Product $product, string $field): ?WC_Product
    {
        $wanted = $product?->is_type('variable') ? (int) self::posted($field) : $product?->get_id();
        return current(array_filter(Products::choices($product), static fn ($each) => $each->get_id() === $wanted))
            ?: null;
    }

    /** All that the cart lacks of them, or none. */
    private static function putInCart(array $wanted): bool
    {
        $added = [];
        foreach (array_filter($wanted, static fn (WC_Product $each): bool => !self::isSpare($each)) as $choice) {
            $line = $choice->is_type('variation')
                ? [$choice->get_parent_id(), 1, $choice->get_id(), $choice->get_variation_attributes()]
                : [$choice->get_id(), 1, 0, []];
            $isValid = apply_filters('woocommerce_add_to_cart_validation', true, ...$line);
            $key = $isValid ? WC()->cart->add_to_cart(...$line) : false;
            if (!$key) {
                foreach ($added as $each) {
                    WC()->cart->set_quantity($each, WC()->cart->get_cart_item($each)['quantity'] - 1);
                }
                return false;
            }
            $added[] = $key;
        }
        return true;
    }

    private static function posted(string $name): string
    {
        return sanitize_text_field(wp_unslash($_POST[$name] ?? ''));
    }
}
