"""Which bundle a shopper sees: a salted hash of (user, focal product), so it is sticky and needs no state.

`sql/functions/` has the same in SQL, and docs/assignment-vectors.csv lets any other language check itself.
"""

import hashlib


def assign(salt: str, user_id: str, focal_id: str, arms: int, discounts: int = 1) -> tuple[int, int]:
    """The slot of the arm, from 0, among the focal's `arms`; and that of the discount, which is independent of it."""
    hashed = hashlib.sha256(f"{salt}|{user_id}|{focal_id}".encode()).hexdigest()
    return int(hashed[:8], 16) % arms, int(hashed[8:16], 16) % discounts
