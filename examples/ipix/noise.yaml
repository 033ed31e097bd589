# 28 gates of receiver noise (McMaster University IPIX radar), cut into dwells of 60 ms.
samples: sig
dims: [pulse, range]
dwell: {pulses: 60, dim: dwell}
frequency: 9.39e9
prf: 1000
