//! The control-flow graph, moves and destructors of TERAS bodies.
