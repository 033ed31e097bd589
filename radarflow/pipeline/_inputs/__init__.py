"""Finding the volumes that a user means, and making each readable to the workers."""
