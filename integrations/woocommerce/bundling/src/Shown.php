<?php

declare(strict_types=1);

namespace Bundling;

use WC_Product;

/**
 * The offers that a shopper has been shown. Their cart gets each one's discount, however the products came into it.
 * A guest's are not in WooCommerce's session, whose cookie would turn a host's page cache off for every visitor.
 */
final class Shown
{
    public const META = '_bundling_shown';
    private const COOKIE = 'bundling_shown';
    private const MOST_KEPT = 100; // the latest; one that a cart has made use of is kept with the cart too

    /**
     * @param WC_Product[] $needed Both of a plain pair. Of any other offer the first, since the rest may be choices.
     * @param ?string $id That of any other offer.
     */
    public static function remember(array $needed, ?string $id, string $token): void
    {
        $key = implode(' ', array_map(static fn (WC_Product $each) => $each->get_id(), $needed)) . ($id ? ":$id" : '');
        $offers = self::offers();
        unset($offers[$key]);
        self::store($offers + [$key => $token]);
    }

    /**
     * @param int[] $productIds
     * @return string[] The tokens of those whose needed products are among these.
     */
    public static function tokensFor(array $productIds): array
    {
        $isHeld = static fn (string $key): bool => !array_diff(explode(' ', explode(':', $key)[0]), $productIds);
        return array_values(array_filter(self::offers(), $isHeld, ARRAY_FILTER_USE_KEY));
    }

    /** Oldest first. A guest's go to their account when they sign in. */
    private static function offers(): array
    {
        $ofGuest = self::transient() ? (get_transient(self::transient()) ?: []) : [];
        if (!is_user_logged_in()) {
            return $ofGuest;
        }
        $offers = array_merge(get_user_meta(get_current_user_id(), self::META, true) ?: [], $ofGuest);
        if ($ofGuest) {
            self::store($offers);
            delete_transient(self::transient());
        }
        return $offers;
    }

    private static function store(array $offers): void
    {
        $offers = array_slice($offers, -self::MOST_KEPT);
        if (is_user_logged_in()) {
            update_user_meta(get_current_user_id(), self::META, $offers);
            return;
        }
        if (!self::transient()) {
            $_COOKIE[self::COOKIE] = bin2hex(random_bytes(16));
            wc_setcookie(self::COOKIE, $_COOKIE[self::COOKIE], 0, is_ssl(), true);
        }
        set_transient(self::transient(), $offers, DAY_IN_SECONDS);
    }

    private static function transient(): ?string
    {
        $id = $_COOKIE[self::COOKIE] ?? '';
        return is_string($id) && preg_match('/^[0-9a-f]{32}$/D', $id) ? "bundling_shown_$id" : null;
    }
}
