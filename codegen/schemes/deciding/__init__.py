"""From residuals to a status: thresholds, evidence and the logic of a bank."""
