# RADARSAT-1 over Vancouver (Canadian Space Agency).
frequency: 5.3e9
bandwidth: -30.11636e6  # -0.72135e12 Hz/s
pulse_duration: 41.75e-6
sampling_rate: 32.317e6
prf: 1256.98
speed: 7062
antenna_length: 15
near_range: 988655.6  # 6.5956 ms
doppler_centroid: -6900
