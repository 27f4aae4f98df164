<?php

// WordPress runs this when the plugin is deleted. It removes the connection, the outbox and every visitor id.

declare(strict_types=1);

defined('WP_UNINSTALL_PLUGIN') || exit;

global $wpdb;

foreach (['woocommerce_bundling_settings', 'bundling_feed_started', 'bundling_feed_fault'] as $option) {
    delete_option($option);
}
$wpdb->query("DROP TABLE IF EXISTS {$wpdb->prefix}bundling_outbox");
$wpdb->query("DELETE FROM $wpdb->options WHERE option_name REGEXP '^_transient_(timeout_)?bundling_'");

$metaTables = [$wpdb->postmeta, $wpdb->usermeta];
foreach (['wc_orders_meta', 'woocommerce_order_itemmeta'] as $name) {
    $metaTables[] = $wpdb->get_var($wpdb->prepare('SHOW TABLES LIKE %s', $wpdb->esc_like($wpdb->prefix . $name)));
}
foreach (array_filter($metaTables) as $table) {
    $wpdb->query("DELETE FROM $table WHERE meta_key IN ('_bundling_visitor', '_bundling_sale', '_bundling_shown')");
}
