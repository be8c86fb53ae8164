"""Each command's result as plain text."""
