//! The TERAS language server.
