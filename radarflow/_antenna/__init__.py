"""Where the antenna pointed: measured angles, sweeps, and the times of rays."""
