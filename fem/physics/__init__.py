"""One file for each physics. `base` has what the linear ones share, and `family` their solves."""
