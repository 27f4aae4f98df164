"""The prior: model 4 of Kumar, Eckles and Aral, restated without their shop's units."""

from dataclasses import dataclass

from bundling_tasks.core.tables import FLAGS, PREDICTORS, SCORES

INTERCEPT = "Intercept"
COEFFICIENTS = [INTERCEPT, *PREDICTORS]
CORRELATION_SHAPE = 2  # of the LKJ prior on how an aisle's effects go together, which leans a little towards none

_CONSTANT = -5.429
# term: coefficient, its standard error, and the term's mean and SD in the units of that coefficient
_PAPER = {
    "complementarity": (0.308, 0.062, 0, 1),
    "substitutability": (0.171, 0.067, 0, 1),
    "co_purchase_rate": (0.066, 0.021, 0, 1),
    "price_focal": (-0.015, 0.004, 9.470, 12.811),
    "price_addon": (-0.022, 0.005, 8.947, 11.776),
    "relative_price": (0.167, 0.055, 0, 1),
    "purchase_rate_focal": (-0.905, 1.198, 0.039, 0.026),
    "purchase_rate_addon": (2.216, 0.871, 0.049, 0.033),
    "rating_focal": (0.100, 0.083, 4.708, 0.415),
    "rating_addon": (-0.037, 0.072, 4.732, 0.390),
    "same_brand": (0.356, 0.074, FLAGS["same_brand"], 1),
    "same_category": (0.286, 0.115, FLAGS["same_category"], 1),
    "same_aisle": (0.437, 0.092, FLAGS["same_aisle"], 1),
}


@dataclass(frozen=True)
class Prior:
    normal: dict[str, tuple[float, float]]  # mean and SD of each coefficient
    between_aisles: dict[str, float]  # scale of the half-normal on each varying term's SD
    own_sd: float = 0.0  # a first guess at the SD of focals' and of bundles' own effects; 0 leaves them out


# Another shop is not the paper's, so each standard error is doubled, and is 0.1 at least.
PAPER = Prior(
    {term: (value * sd, max(2 * error * sd, 0.1)) for term, (value, error, _, sd) in _PAPER.items()}
    | {
        INTERCEPT: (_CONSTANT + sum(value * mean for value, _, mean, _ in _PAPER.values()), 1.0),
        "affinity": (0.3, 0.4),  # ours, not the paper's: the size of its strongest score
        "discount": (0.0, 0.3),  # for each ten points; the paper tried only one
        "addon_rate": (0.0, 0.4),
        "category_rate": (0.0, 0.3),
    },
    {INTERCEPT: 0.5, "discount": 0.2} | dict.fromkeys([*SCORES, "affinity"], 0.26),
    own_sd=0.4,
)
# For reading a test on its own terms, as lme4 would.
WEAK = Prior(
    dict.fromkeys(PREDICTORS, (0.0, 2.5)) | {INTERCEPT: (-3.0, 5.0)},
    {INTERCEPT: 1.0, "discount": 0.5} | dict.fromkeys([*SCORES, "affinity"], 0.5),
)
