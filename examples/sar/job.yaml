targets:
  two_lobes:
    range_psd:
      peaks: [{centre: -0.2, width: 0.03}, {centre: 0.1, width: 0.05, height: 0.7}]
      floor: 0.01
    azimuth_psd:
      peaks: [{width: 0.05}, {centre: 0.2, width: 0.03, height: 0.5}]
      floor: 0.01
snr_db: [-10, 0, 10]
scr_db: [-10, 0]
similarity: [[10, 12, 12], [.inf, .inf, .inf]]
