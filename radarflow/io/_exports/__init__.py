"""Products as CfRadial and ODIM files, and as a tree of sweeps."""
