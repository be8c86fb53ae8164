"""Observers as files to deploy."""
