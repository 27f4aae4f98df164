"""What a bundle adds to the shop's margin, beside offering none."""
