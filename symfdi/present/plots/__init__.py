"""Results drawn on matplotlib axes. Nothing here sets the backend or an rcParam."""
