"""Time series in a signal processor's own format: from a stream of pulses to a cube."""
