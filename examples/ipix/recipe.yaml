moments: {method: pulse_pair}
