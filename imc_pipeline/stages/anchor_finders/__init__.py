"""Each module builds an `AnchorFinder` from an `AnchorConfig` and a device."""
