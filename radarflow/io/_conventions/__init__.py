"""How files write units, dates, clocks, missing values and complex numbers."""
