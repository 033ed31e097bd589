"""Where stores live, and how they are locked, published and verified."""
