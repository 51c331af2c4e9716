"""Every guess about an input that its owner did not describe."""
