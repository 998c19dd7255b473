"""From a model's equations to the paper's form: one equation for each output, linear in some coefficients."""
