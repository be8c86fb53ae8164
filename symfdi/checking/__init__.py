"""The verdicts on a plant, with what its monitor can see in noise."""
