# One gate of lake clutter (McMaster University IPIX radar), cut into dwells of 60 ms.
samples: {i: Ihh, q: Qhh}
dims: [pulse]
dwell: {pulses: 60, dim: dwell}
frequency: 9.39e9
prf: 1000
range: {variable: range, index: -1}
azimuth: azim
doppler_sign: 1   # not documented; with +1, velocity has the sign of the Doppler frequency
