"""The lower bound: subgradient column generation, and the certificate that proves it."""
