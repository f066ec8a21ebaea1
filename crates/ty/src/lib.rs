//! Types, traits and type inference for TERAS.
