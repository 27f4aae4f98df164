"""`bundling serve`: offers from a snapshot, and what shoppers do with them into the inbox. It needs no night's libraries."""
