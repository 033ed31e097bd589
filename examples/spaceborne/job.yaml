# The study of Kobayashi et al. (2003), and ten seconds of its signal.
pulse_interval: [2e-5, 4e-5, 6e-5, 8e-5, 1e-4, 1.2e-4, 1.35e-4, 1.5e-4, 1.75e-4, 2e-4, 2.5e-4]
snr_db: [-15, -10, -5, 0, 5, 10]
trials: 10000
accuracy: 1
signal: {samples: 100000, pulse_interval: 1e-4, velocity: 2, snr_db: 10}
