//! The built-in effects that only say that a kind of operation happens. The library's written rows
//! bring them, and no handler takes them.

use teras_hir::signature::{IndexKind, ParamKind};

const ORDERING: ParamKind = ParamKind::Index(IndexKind::Ordering);
const PRODUCT: ParamKind = ParamKind::Index(IndexKind::Product);
const PROTOCOL: ParamKind = ParamKind::Index(IndexKind::Protocol);

macro_rules! marker_effects {
    ($($name:ident [$($param:expr),*] $verb:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum MarkerEffect { $($name,)* }

        impl MarkerEffect {
            pub const ALL: &[MarkerEffect] = &[$(MarkerEffect::$name,)*];

            pub fn name(self) -> &'static str {
                match self { $(MarkerEffect::$name => stringify!($name),)* }
            }

            /// The kinds of its arguments, which are written all or not at all.
            pub fn params(self) -> &'static [ParamKind] {
                match self { $(MarkerEffect::$name => &[$($param),*],)* }
            }

            /// What code with this effect does, for explanations.
            pub fn verb(self) -> &'static str {
                match self { $(MarkerEffect::$name => $verb,)* }
            }
        }
    };
}

marker_effects! {
    Async [] "waits for a future",
    Read [ParamKind::Type] "reads shared state",
    Atomic [ORDERING] "makes an atomic access",
    Fence [ORDERING] "orders memory accesses",
    Volatile [] "makes a volatile access",
    SecretAccess [ParamKind::Level] "opens a secret",
    ConstantTime [] "computes in constant time",
    Tainted [ParamKind::Taint] "marks a value as tainted",
    SpeculationBarrier [] "executes a speculation barrier",
    SessionOp [PROTOCOL] "uses a channel",
    ChannelOp [ParamKind::Type] "uses a channel",
    CapabilityUse [ParamKind::Type] "uses a capability",
    CapabilityRevoke [ParamKind::Type] "revokes a capability",
    ProductOp [PRODUCT] "reads a product's data",
    CrossProductOp [PRODUCT, PRODUCT] "reads data that two products share",
}

impl MarkerEffect {
    pub fn from_name(name: &str) -> Option<MarkerEffect> {
        MarkerEffect::ALL.iter().copied().find(|marker| marker.name() == name)
    }

    /// Whether lower levels can tell that it happened, whatever else the operation's row says.
    pub fn is_loud(self) -> bool {
        use MarkerEffect::*;
        matches!(self, Async | SessionOp | ChannelOp | CapabilityRevoke)
    }

    /// Whether it is a kind of access to shared state. In a row, it and `Write` then cover each other.
    pub fn is_access(self) -> bool {
        matches!(self, MarkerEffect::Atomic | MarkerEffect::Volatile)
    }

    /// Whether a `dyn` value without a row may have it.
    pub fn may_be_dynamic(self) -> bool {
        self != MarkerEffect::SecretAccess
    }
}
