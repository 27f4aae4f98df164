<?php

declare(strict_types=1);

namespace Bundling;

use WC_Discounts;
use WC_Product;

/** Has the service price the cart, and keeps its answer, which holds while the service is away. */
final class Quote
{
    private const KEPT = 'bundling_quote';
    private const NOTHING = ['tokens' => [], 'asked' => null, 'bundles' => [], 'lapsed' => []];
    private const MOST_LINES = 200; // that the service takes

    private static bool $isFresh = false; // the service has been asked in this request

    /**
     * The cart's bundles. The service is asked if the cart has changed, or if it must be `afresh`.
     *
     * @return array[] As the service gives them. Their lines are the cart's keys.
     */
    public static function bundles(bool $afresh): array
    {
        $kept = self::kept();
        $contents = array_filter(WC()->cart->get_cart(), static fn (array $line) => Products::isPlain($line['data']));
        $tokens = array_unique([...$kept['tokens'], ...Shown::tokensFor(array_column($contents, 'product_id'))]);
        sort($tokens);
        $asked = ['lines' => self::lines($contents), 'tokens' => $tokens, 'currency' => get_woocommerce_currency()];
        if ($tokens && ($asked !== $kept['asked'] || ($afresh && !self::$isFresh))) {
            try {
                $answer = self::ask($asked['lines'], $tokens, $asked === $kept['asked'] ? 'check' : 'carts');
                $kept = [
                    'tokens' => array_column($answer['bundles'], 'token'),
                    'asked' => $asked,
                    'bundles' => $answer['bundles'],
                    'lapsed' => array_column($answer['lapsed'], 'reason', 'token'),
                ];
                WC()->session->set(self::KEPT, $kept);
            } catch (Away | Refused) {
                // The last answer holds, as far as the cart is still the same.
            }
            self::$isFresh = true;
        }
        $holds = static fn (array $bundle): bool => self::holds($bundle, $kept['asked'], $asked);
        return array_values(array_filter($kept['bundles'], $holds));
    }

    public static function ask(array $lines, array $tokens, string $route = 'check'): array
    {
        return Service::ask("/v1/shop/$route", [
            'lines' => array_slice(array_values($lines), 0, self::MOST_LINES),
            'tokens' => $tokens,
            'shopper' => Visitor::known(),
        ] + self::currency());
    }

    public static function currency(): array
    {
        return ['currency' => get_woocommerce_currency(), 'decimals' => min(4, wc_get_price_decimals())];
    }

    /** One line for the service. `$byCoupons` is what coupons take off each unit. */
    public static function line(string $id, WC_Product $product, int|float $quantity, float $byCoupons = 0): array
    {
        return [
            'id' => $id,
            'product_id' => Products::serviceId($product),
            'quantity' => $quantity,
            'price' => wc_format_decimal(max(0, (float) $product->get_price() - $byCoupons), 6),
            'tax_rate' => Products::taxRate($product),
            'discountable' => !$byCoupons || self::stacks(),
        ];
    }

    public static function stacks(): bool
    {
        return Settings::saved('with_coupons') === 'yes';
    }

    /** Why the service no longer honours that token, if it has said. */
    public static function lapse(string $token): ?string
    {
        return self::kept()['lapsed'][$token] ?? null;
    }

    /** Of one unit of a line that is in a bundle, after any coupon. */
    public static function priceSent(string $key): float
    {
        return (float) self::kept()['asked']['lines'][$key]['price'];
    }

    private static function kept(): array
    {
        return WC()->session?->get(self::KEPT) ?? self::NOTHING;
    }

    private static function lines(array $contents): array
    {
        $coupons = new WC_Discounts(WC()->cart);
        foreach (WC()->cart->get_coupons() as $coupon) {
            $coupons->apply_coupon($coupon, false);
        }
        $lines = [];
        foreach ($contents as $key => $line) {
            $byCoupons = $coupons->get_discount($key) / $line['quantity'];
            $lines[$key] = self::line((string) $key, $line['data'], $line['quantity'], $byCoupons);
        }
        return $lines;
    }

    /** Until it expires, and for as long as its lines have their prices and as many units. */
    private static function holds(array $bundle, array $then, array $now): bool
    {
        foreach ($bundle['lines'] as $key) {
            [$was, $is] = [$then['lines'][$key], $now['lines'][$key] ?? ['quantity' => 0]];
            if ($is['quantity'] < $was['quantity'] || ['quantity' => $was['quantity']] + $is != $was) {
                return false;
            }
        }
        return $bundle['expires'] > time() && $then['currency'] === $now['currency'];
    }
}
