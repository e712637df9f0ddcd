//! Fibre Bragg grating numerics.
