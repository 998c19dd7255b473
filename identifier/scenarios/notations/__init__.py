"""Other ways to type a plant: equations with numbers in them, a transfer function, or MATLAB's matrices."""
