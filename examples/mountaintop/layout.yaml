# One dwell of a 14-element array (ARPA/Navy Mountaintop Program, MIT Lincoln Laboratory).
samples: cpi1
shape: [16, 403, 14]
dims: [pulse, range, element]
frequency: fxmit
prt: pri
range: {start: 129660.2, step: 149.896}   # gates of 1 us from 865 us
element_position: {step: -0.333}          # the phase runs in the opposite sense to the cube's
doppler_sign: 1
latitude: rster_lat
longitude: rster_lon
altitude: rster_alt
