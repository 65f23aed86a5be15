"""The parts of `validate`, which compares a formula with NUTS and the exact posterior, on real and generated data."""
