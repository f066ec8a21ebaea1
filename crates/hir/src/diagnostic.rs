//! The one diagnostic value that every stage returns. It holds sites, not offsets.

use std::ops::Range;

use crate::ids::{DefId, File};
pub use crate::locate::sites_at;
pub use crate::report::file_diagnostics;
use crate::store::{BindingId, ExprId, PatId, TypeId};

/// A piece of source, named so that edits elsewhere do not change it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Site {
    pub def: DefId,
    pub node: Node,
}

/// Which of an item's two stores an index belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Part {
    Signature,
    Body,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node {
    /// The item's name, or an impl's header.
    Name,
    Expr(Part, ExprId),
    /// The member name of a field access or method call, or the last name of a path.
    Member(ExprId),
    /// The name before this value in a struct expression.
    FieldName(ExprId),
    /// The name before this pattern in a struct pattern.
    FieldPatName(PatId),
    /// The closing brace of a block, or the last character of another expression.
    End(ExprId),
    Pat(PatId),
    Binding(BindingId),
    Type(Part, TypeId),
    /// The name of a field of the struct, union or variant.
    Field(u32),
    /// One of the item's own generic parameters.
    GenericParam(u32),
    /// The effect row of the function's signature.
    Row,
    /// A range that lowering noted for one of its errors.
    Mark(Part, u32),
    /// Bytes of the item's file, for errors that no later query depends on.
    Text {
        start: u32,
        end: u32,
    },
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct FileRange {
    pub file: File,
    pub range: Range<usize>,
}

impl Site {
    pub fn name(def: DefId) -> Site {
        Site { def, node: Node::Name }
    }

    pub fn expr(def: DefId, expr: ExprId) -> Site {
        Site { def, node: Node::Expr(Part::Body, expr) }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Diagnostic {
    pub code: Code,
    pub severity: Severity,
    pub message: String,
    pub site: Site,
    /// What to say under the primary span; for a chain, its last step.
    pub label: Option<String>,
    /// The chain of reasons, from the origin towards the use.
    pub related: Vec<Related>,
    pub help: Option<String>,
    /// Candidates, best first.
    pub fixes: Vec<FixHint>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Related {
    pub site: Site,
    pub message: String,
}

/// An expression that a fix may wrap, or a function to which it may add attributes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum FixHint {
    Declassify {
        value: Site,
        level: String,
    },
    /// `sanitizer` is the one that the sink names. Without it the sink takes a plain value.
    Sanitize {
        value: Site,
        sanitizer: Option<String>,
    },
    Attributes {
        function: DefId,
        attributes: String,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Severity {
    Error,
    Warning,
}

impl Diagnostic {
    pub fn error(code: Code, site: Site, message: impl Into<String>) -> Diagnostic {
        Diagnostic {
            code,
            severity: Severity::Error,
            message: message.into(),
            site,
            label: None,
            related: Vec::new(),
            help: None,
            fixes: Vec::new(),
        }
    }

    pub fn warning(code: Code, site: Site, message: impl Into<String>) -> Diagnostic {
        Diagnostic { severity: Severity::Warning, ..Diagnostic::error(code, site, message) }
    }

    pub fn with_label(mut self, label: impl Into<String>) -> Diagnostic {
        self.label = Some(label.into());
        self
    }

    pub fn with_related(mut self, site: Site, message: impl Into<String>) -> Diagnostic {
        self.related.push(Related { site, message: message.into() });
        self
    }

    pub fn with_help(mut self, help: impl Into<String>) -> Diagnostic {
        self.help = Some(help.into());
        self
    }

    pub fn with_fix(mut self, fix: FixHint) -> Diagnostic {
        self.fixes.push(fix);
        self
    }

    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }
}

macro_rules! codes {
    ($($variant:ident = $text:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Code { $($variant,)* }

        impl Code {
            pub fn as_str(self) -> &'static str {
                match self { $(Code::$variant => $text,)* }
            }
        }
    };
}

codes! {
    Syntax = "syntax",
    UnresolvedName = "unresolved-name",
    DuplicateName = "duplicate-name",
    PrivateItem = "private-item",
    KindMismatch = "kind-mismatch",
    IllFormedType = "ill-formed-type",
    TypeMismatch = "type-mismatch",
    UnsatisfiedBound = "unsatisfied-bound",
    NoMember = "no-member",
    NonExhaustive = "non-exhaustive",
    UnsafeRequired = "unsafe-required",
    Unsupported = "unsupported",
    LimitExceeded = "limit-exceeded",
    UseAfterMove = "use-after-move",
    Uninitialized = "uninitialized",
    BorrowConflict = "borrow-conflict",
    DanglingReference = "dangling-reference",
    Immutable = "immutable",
    LabelLeak = "label-leak",
    InvalidDeclassify = "invalid-declassify",
    Unsanitized = "unsanitized",
    UndeclaredEffect = "undeclared-effect",
    ProductIsolation = "product-isolation",
    LinearDropped = "linear-dropped",
    VariableTime = "variable-time",
    MissingBarrier = "missing-barrier",
    UnhandledEffect = "unhandled-effect",
    InvalidResume = "invalid-resume",
    ProtocolViolation = "protocol-violation",
    InvalidOrdering = "invalid-ordering",
    CapabilityViolation = "capability-violation",
    MissingPermission = "missing-permission",
    PermissionConflict = "permission-conflict",
    RoleViolation = "role-violation",
    UnjustifiedAmplification = "unjustified-amplification",
    RestrictedAccess = "restricted-access",
    InvalidCast = "invalid-cast",
    IncompatibleInterface = "incompatible-interface",
    NotConstant = "not-constant",
    UnusedImport = "unused-import",
    UnusedVariable = "unused-variable",
    UnusedMut = "unused-mut",
    UnusedResult = "unused-result",
    UnreachableCode = "unreachable-code",
    UnreachablePattern = "unreachable-pattern",
}
