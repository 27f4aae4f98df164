"""The constants that order a product's partners, each with its origin. The settings among them are in `learning.py`.

"Ablation" means that `benchmarks.ablation` takes it away on six shops, on days before their cuts, and at least one
shop's list gets 1% worse. docs/benchmarks.md has the figures.
"""

# The purchase space
TRAINING_STEPS = 60  # half as many lose 6% of the vectors' own new buyers, and more gain nothing in the blend
NEGATIVE_DIMENSIONS = 1 / 6  # that enter with a minus sign, so that two like products need not be partners; a choice
BASKET_SIZE_POWER = 0.25  # a basket's weight falls as its size to this power; ablation
TASTE_SHARE = 1.0  # the weight of a shopper's whole history, beside that of their baskets; ablation

# The signals
GROUP_STRENGTH = 10  # shoppers that the prior of two categories' lift is worth; ablation
TASTE_STRENGTH = 5  # the same for the lift among those who buy both on any trips; ablation
SAME_PRICE = 0.02  # the gap within which two prices count as one, as in a range of cards or mugs; ablation
POPULARITY_POWER = 0.85  # below one, so that a best seller needs a real lift too; ablation
POPULARITY_FLOOR = 0.05  # of the mean, so that a product with no sales yet can still be a partner
LINES_FADE = 3  # popularity fades this many times as fast as pairs do; ablation

# Their weights
STARTING = {"level": 0.05, "names": 0.3, "same_price": 0.2, "counts": 0.35}  # rounded means of the six shops' fits
PULL = 60  # towards the starting weights, in new purchases, so that a young shop stays near them
MOST_PURCHASES = 20_000  # that a fit counts; more come from large baskets, and are not as many separate facts
SAME_AISLE_SHARE = 0.25  # the weight of such pairs in the fit; they sell most and would decide it, but matter least

# The shortlist; tests/partners checks that it holds the best of all pairs
DEPTH = 40  # partners from other aisles that get a closer look
SELLING, SPECIFIC = 1.2, 3.0  # lifts above which a partner scores: the first finds best sellers, the second niches
