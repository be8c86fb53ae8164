"""From implicit equations to explicit ones: ordering, closed forms, elimination and Newton."""
