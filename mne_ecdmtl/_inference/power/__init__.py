"""Changes of band power: shuffles show them, and the default path places them."""
