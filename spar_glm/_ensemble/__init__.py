"""The steps of the paper: screening, draws, projection and members, and their ensemble."""
