"""The parts of a Kalman filter with unknown inputs, as pieces of a step program."""
