# The array is horizontal, so its "elevation" is a bearing. Clutter comes from every direction.
beamform: {method: nl1, elevations: {start: -90, stop: 90, count: 60}}
moments: {method: pse}
