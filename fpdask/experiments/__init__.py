"""Material → fingerprint: closed forms, and the finite-element solver."""
