"""From pairs of products to ranked bundles: candidates, features, rules and ranking."""
