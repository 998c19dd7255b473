"""The two laws on a derived form. They run on sampled outputs, and report the parameters of the equations."""
