"""The generated C as a Functional Mock-up Unit: FMI 2.0, for co-simulation."""
