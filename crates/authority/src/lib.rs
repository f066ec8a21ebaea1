//! What a capability names. The checker and the runtime share these rules, so they cannot disagree.

mod host;
mod path;
mod scope;
mod wildcard;

pub use host::{HostPattern, split_address};
pub use path::{Anchor, Branch, NormalPath, PathPattern};
pub use scope::{Ports, Scope};
