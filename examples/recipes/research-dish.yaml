# A dish whose gates are finer than its pulse.
moments:
  method: auto
  clutter: regression
  range_average: 5       # the gates in one pulse length
  whiten: true
