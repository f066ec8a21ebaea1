//! What compiled TERAS programs call.
