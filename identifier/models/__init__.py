"""What is simulated and fitted: equations with their parameters and delays, and the paper's matrix form."""
