"""Taking a scene or a pair through the stages, with the cache."""
