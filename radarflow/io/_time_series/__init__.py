"""The time-series files of signal processors: RVP, IWRF and RadarKit."""
