# The array is horizontal, so its "elevation" is a bearing. Clutter comes from every direction.
calibrate: {}
beamform: {method: auto, elevations: {start: -90, stop: 90, count: 60}}
moments: {method: auto}
