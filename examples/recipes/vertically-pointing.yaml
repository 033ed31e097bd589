# A radar that stares upwards. A clutter filter would remove cloud and snow, which hardly move.
moments:
  method: auto
  extra_fields: [skewness, kurtosis]
