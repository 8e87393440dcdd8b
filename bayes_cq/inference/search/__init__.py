"""The search for the mode of θ, λ and the learning rate, for any objective."""
