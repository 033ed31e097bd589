# A linear array whose elements are recorded one by one.
calibrate: {}            # finds the elements' gains from the echoes
beamform:
  method: auto
  elevations: {start: -2, stop: 43, count: 110}   # must cover every direction of echo
moments: {method: auto}
