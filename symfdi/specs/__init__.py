"""Help with writing a spec: examples to start from, and the schema for editors."""
