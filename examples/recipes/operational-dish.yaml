# A scanning weather radar with one or two polarizations, on any pulse scheme.
moments:
  method: auto
  clutter: regression    # also removes the transmitter's phase noise
  detection: coherent    # sees echo 2 to 4 dB weaker
  speckle: true
