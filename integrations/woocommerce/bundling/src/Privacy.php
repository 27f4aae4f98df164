<?php

declare(strict_types=1);

namespace Bundling;

use WC_Order;

/** WordPress's "Erase personal data", which also has the service forget the customer under every id that it has. */
final class Privacy
{
    public static function register(): void
    {
        // First, since WooCommerce's own eraser takes the e-mail address off the orders.
        $ours = ['bundling' => ['eraser_friendly_name' => 'bundling', 'callback' => [self::class, 'erase']]];
        add_filter('wp_privacy_personal_data_erasers', static fn (array $all): array => $ours + $all, PHP_INT_MAX);
        add_action('woocommerce_privacy_before_remove_order_personal_data', [self::class, 'eraseOrder']);
    }

    public static function erase(string $email): array
    {
        $user = get_user_by('email', $email);
        $customer = $user ? [$email, $user->ID] : [$email];
        $orders = wc_get_orders(['type' => 'shop_order', 'customer' => $customer, 'limit' => -1]);
        $erased = array_filter(array_map([self::class, 'eraseOrder'], $orders));
        $hadOffers = $user && delete_user_meta($user->ID, Shown::META);
        return ['items_removed' => $erased || $hadOffers, 'items_retained' => false, 'messages' => [], 'done' => true];
    }

    /** From here on the order is reported with no shopper. */
    public static function eraseOrder(WC_Order $order): bool
    {
        $shopper = Reports::shopper($order);
        if ($shopper) {
            Feed::start();
            Outbox::addReport('erasures', $order->get_id(), $shopper);
            $order->update_meta_data(Checkout::VISITOR, '');
            $order->save_meta_data();
            foreach ($order->get_items() as $item) {
                wc_delete_order_item_meta($item->get_id(), Checkout::SALE); // its token names the visitor
            }
        }
        return (bool) $shopper;
    }
}
