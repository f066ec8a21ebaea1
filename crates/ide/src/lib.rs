//! Diagnostics, hovers and fixes for TERAS, as plain data.
