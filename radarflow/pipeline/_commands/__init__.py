"""What the remaining commands do, apart from their arguments."""
