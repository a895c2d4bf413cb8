"""The default: the Lasso proposes sources, and their evidence tests and places them."""
