"""The two likelihoods, priors, SVI, NUTS and the Posterior."""
