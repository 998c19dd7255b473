"""The words in which a certificate is given. docs/certificate.md explains each."""

from typing import Literal

Verdict = Literal["certified", "conditional", "not-certified", "solver-failed", "not-covered"]

# Which error system the LMI is about.
Form = Literal["true-plant", "bounded", "least-squares", "derived", "none"]

# The plants that a proof in each form covers.
SCOPES = {
    "true-plant": "for this simulated plant only, using its true parameters",
    "bounded": "for every plant within identifier.bound, using no true value",
    "least-squares": "for any values of the unknowns",
    "derived": "for any values of the unknowns, on the derived form",
}
