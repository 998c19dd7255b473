"""The register of result panels, in the order of their tabs. docs/extending.md shows how to add one."""

from layouts.results.panels import certificate, delay_map, design, errors, estimates, excitation, signals, table

PANELS = {
    "estimates": estimates.PANEL,
    "errors": errors.PANEL,
    "signals": signals.PANEL,
    "map": delay_map.PANEL,
    "excitation": excitation.PANEL,
    "certificate": certificate.PANEL,
    "design": design.PANEL,
    "table": table.PANEL,
}
