"""From rows with time stamps to samples: on a grid, by their own steps, or resampled."""
