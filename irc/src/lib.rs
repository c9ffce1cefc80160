//! IRC lines, tags, numerics and capabilities.
