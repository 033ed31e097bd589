"""Many volumes into one folder: finding them, naming their products, and the report."""
