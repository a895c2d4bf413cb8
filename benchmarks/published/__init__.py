"""The paper's procedure, on the paper's simulations and on others."""
