"""The mixed system itself, in UFL and DOLFINx: the paper's studies, and the oracle."""
