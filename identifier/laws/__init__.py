"""The least-squares law and delay selection. The gradient law is part of the stepper, in simulation/kernels."""
