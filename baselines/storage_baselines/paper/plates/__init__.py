"""Each function here draws one of the paper's figures, and returns it with its numbers."""
