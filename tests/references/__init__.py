"""Plain transcriptions and scenes that the tests compare with. The benchmarks use them too."""
