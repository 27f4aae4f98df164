"""For storefronts, and public: every draw that a test makes from a shopper's id: salted hashes, so they are sticky and need no state.

`sql/functions/` has the same in SQL, and docs/assignment-vectors.csv lets any other language check itself.
"""

import hashlib

__all__ = ["assign", "is_held_out", "ticket"]

HOLDOUT_STEPS = 10_000


def _parts(salt: str, user_id: str, focal_id: str) -> tuple[int, int, int]:
    hashed = hashlib.sha256(f"{salt}|{user_id}|{focal_id}".encode()).hexdigest()
    return int(hashed[:8], 16), int(hashed[8:16], 16), int(hashed[16:24], 16)


def assign(salt: str, user_id: str, focal_id: str, arms: int, discounts: int = 1) -> tuple[int, int]:
    """The slot of the arm, from 0, among the focal's `arms`; and that of the discount, which is independent of it."""
    arm, discount, _ = _parts(salt, user_id, focal_id)
    return arm % arms, discount % discounts


def is_held_out(salt: str, user_id: str, holdout: float) -> bool:
    """Whether the shopper sees no bundle on any product, in a test that holds out this share."""
    return ticket(salt, user_id, "") % HOLDOUT_STEPS < round(holdout * HOLDOUT_STEPS)


def ticket(salt: str, user_id: str, focal_id: str) -> int:
    """What an adaptive test remembers a shopper by, in place of their id."""
    return _parts(salt, user_id, focal_id)[2]
