"""What needs other rays."""
