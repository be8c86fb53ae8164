"""From a rough model and healthy logs to a spec with fitted parameters, noise and thresholds."""
