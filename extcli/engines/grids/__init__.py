"""What the FFT and finite-difference grids share: exercise, the decision to extend, and moves of the spot."""
