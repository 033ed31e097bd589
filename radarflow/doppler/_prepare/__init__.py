"""What is done to samples before anything is estimated."""
