"""What sells in each aisle: the binomial model of add-to-carts, its prior and its posterior."""
