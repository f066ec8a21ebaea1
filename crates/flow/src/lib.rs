//! Levels, taint and effects of TERAS bodies, with the reasons for each.
