"""Each module builds a `Matcher` from a `MatchConfig` and a device."""
