"""What a chip costs, from its parts."""
