"""References, and gains set against them."""
