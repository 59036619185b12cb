"""Pictures of photos with their matches, for single pairs and for reports."""
