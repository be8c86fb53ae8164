"""Running logs through an observer."""
