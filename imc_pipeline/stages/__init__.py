"""Extract, anchors, match, filter and verify, each with its own methods beside it."""
