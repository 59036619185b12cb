"""What users bring: images, masks, folders of scenes and lists of pairs."""
