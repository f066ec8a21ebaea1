//! Compiles TERAS programs to native code.
