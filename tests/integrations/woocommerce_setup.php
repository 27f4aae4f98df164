<?php

// Fills a new WooCommerce with three pairs of products, 19% tax on net prices, and two months of orders.

$options = [
    'woocommerce_currency' => 'EUR',
    'woocommerce_default_country' => 'DE',
    'woocommerce_calc_taxes' => 'yes',
    'woocommerce_tax_display_shop' => 'incl',
    'woocommerce_tax_display_cart' => 'incl',
    'woocommerce_coming_soon' => 'no',
    'woocommerce_cheque_settings' => ['enabled' => 'yes'],
];
array_walk($options, static fn ($value, $name) => update_option($name, $value));
delete_transient('_wc_activation_redirect');
WC_Tax::_insert_tax_rate(['tax_rate' => '19', 'tax_rate_name' => 'VAT', 'tax_rate_priority' => 1]);
foreach (['cart', 'checkout'] as $page) {
    $content = ['post_name' => "classic-$page", 'post_content' => "[woocommerce_$page]"];
    wp_insert_post($content + ['post_type' => 'page', 'post_status' => 'publish']);
}

$make = static function (WC_Product $product, array $properties): WC_Product {
    $product->set_props($properties + ['virtual' => true]);
    $product->save();
    return $product;
};
$about = static fn (string $sku): array => [
    'name' => ucfirst($sku),
    'sku' => $sku,
    'category_ids' => [wp_insert_term("All $sku", 'product_cat')['term_id']],
];
$sold = [];
$prices = ['tea' => '6.50', 'pasta' => '2.20', 'sauce' => '3.80', 'notebook' => '9.00', 'pen' => '21.00'];
foreach ($prices as $sku => $price) {
    $sold[$sku] = $make(new WC_Product_Simple(), $about($sku) + ['regular_price' => $price]);
}
$size = new WC_Product_Attribute();
$size->set_name('size');
$size->set_options(['Small', 'Large']);
$size->set_variation(true);
$teapot = $make(new WC_Product_Variable(), $about('teapot') + ['attributes' => [$size]]);
foreach (['Small' => ['18.00', ''], 'Large' => ['30.00', '24.95']] as $label => [$price, $sale]) {
    $variant = ['parent_id' => $teapot->get_id(), 'attributes' => ['size' => $label]];
    $sold['teapot'] = $make(new WC_Product_Variation(), $variant + ['regular_price' => $price, 'sale_price' => $sale]);
}
WC_Product_Variable::sync($teapot);

$coupon = new WC_Coupon();
$coupon->set_props(['code' => 'half', 'discount_type' => 'percent', 'amount' => 50]);
$coupon->save();

mt_srand(1);
$pairs = [['tea', 'teapot'], ['pasta', 'sauce'], ['notebook', 'pen']];
for ($number = 0; $number < 400; $number++) {
    $order = new WC_Order();
    $order->set_billing_email('customer' . mt_rand(1, 300) . '@example.com');
    $order->set_date_created(time() - (1 + $number % 60) * DAY_IN_SECONDS);
    foreach (mt_rand(0, 1) ? $pairs[mt_rand(0, 2)] : (array) array_rand($sold, mt_rand(1, 2)) as $sku) {
        $order->add_product($sold[$sku]);
    }
    $order->set_status('completed');
    $order->calculate_totals();
}
