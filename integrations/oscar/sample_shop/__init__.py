"""A small django-oscar shop with made-up products and orders, for `make shop` and the tests. It takes no payment."""
