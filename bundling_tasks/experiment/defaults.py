"""What a test is given when nobody chooses. It imports nothing, so that `--help` can quote it."""

USUAL_HOLDOUT = 0.1  # the share of shoppers who see no bundle
USUAL_LIFT, USUAL_GAIN = 0.2, 0.02  # that a test is sized to see: in add-to-carts, and in margin
