//! The TERAS standard library, as embedded source.
