<?php

declare(strict_types=1);

namespace Bundling;

use WC_Product;

/** A plain pair at the shop's live prices. */
final class Pair
{
    /** Null if the two cannot be bought together now. Otherwise the shopper counts as having been shown it. */
    public static function atLivePrices(array $offer, bool $inCart): ?array
    {
        [$main, $addon] = array_map(
            static fn (array $item): ?WC_Product => Products::find($item['product_id'], $item['platform_id']),
            $offer['items'],
        );
        $mains = array_filter(Products::choices($main), static fn ($each) => !$inCart || Cart::spare($each));
        $addons = Products::choices($addon);
        $firstMain = current(array_filter($mains, [Products::class, 'isAvailable']));
        if (!$firstMain || !array_filter($addons, [Products::class, 'isAvailable'])) {
            return null;
        }
        // One unit of the main product for each variant of the add-on, so that one question prices them all.
        $lines = array_map(static fn ($each) => Quote::line((string) $each->get_id(), $each, 1), $addons);
        $priced = Quote::ask([Quote::line('main', $firstMain, count($addons)), ...$lines], [$offer['token']]);
        if (!$priced['bundles']) {
            return null;
        }
        Shown::remember([$main, $addon], null, $offer['token']);
        $items = [
            self::item($main, $mains, []) + $offer['items'][0],
            self::item($addon, $addons, array_column($priced['lines'], 'discount', 'id')) + $offer['items'][1],
        ];
        return ['token' => $offer['token'], 'kind' => 'pair', 'currency' => get_woocommerce_currency()]
            + ['items' => $items];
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
                'in_stock' => Products::isAvailable($choice),
                'in_cart' => Cart::spare($choice) > 0,
            ];
        }
        $first = current(array_filter($variants, static fn (array $variant): bool => $variant['in_stock']));
        return Products::described($product) + [
            'price' => $first['price'],
            'offer_price' => $first['offer_price'],
            'in_cart' => $first['in_cart'],
            'variant_id' => null,
            'variants' => $product->is_type('variable') ? $variants : [],
        ];
    }
}
