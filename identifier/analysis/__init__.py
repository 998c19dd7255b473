"""What can be proved or measured about a scenario: the LMI, its hypotheses, roots and excitation."""
