"""From the inputs of many people to one set of observations, on common sources."""
