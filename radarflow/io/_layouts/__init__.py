"""From the variables of a container to a cube, as a layout says."""
