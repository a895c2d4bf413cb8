"""Changes of band power: permutations show them, and the default places them."""
