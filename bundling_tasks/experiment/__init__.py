"""Testing bundles on shoppers. Storefronts import `assignment`, so nothing is imported here, and later stages name its modules."""
