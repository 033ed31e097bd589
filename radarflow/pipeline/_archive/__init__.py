"""A folder of products: its index, and opening it as one Dataset."""
