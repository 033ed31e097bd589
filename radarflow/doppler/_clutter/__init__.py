"""Ground clutter: its detection, and the filter."""
