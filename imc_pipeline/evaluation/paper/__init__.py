"""The A2B paper's measures of matches, on pairs with known geometry."""
