//! Files, items, names and bodies of a TERAS program.
