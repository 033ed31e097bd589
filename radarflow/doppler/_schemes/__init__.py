"""The pulse schemes."""
