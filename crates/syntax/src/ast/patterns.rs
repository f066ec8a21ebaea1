//! Patterns.

use super::*;

alternatives! {
    Pat {
        WildcardPat, RestPat, IdentPat, LiteralPat, RangePat, RefPat, PathPat, TuplePat, ParenPat,
        TupleStructPat, StructPat, SlicePat, OrPat, MacroPat,
    }
}

nodes! {
    WildcardPat {}
    /// `..`
    RestPat {}
    /// `ref mut name @ subpattern`. A lone name may also mean a constant or a unit variant.
    IdentPat { is_ref: has(RefKw), is_mut: has(MutKw), name: child(Name), subpattern: child(Pat) }
    LiteralPat { is_negative: has(Minus), literal: child(Literal) }
    /// See `start` and `end`, each a `LiteralPat` or a `PathPat`.
    RangePat {}
    RefPat { is_mut: has(MutKw), pat: child(Pat) }
    PathPat { path: child(Path) }
    TuplePat { pats: children(Pat) }
    ParenPat { pat: child(Pat) }
    TupleStructPat { path: child(Path), pats: children(Pat) }
    StructPat { path: child(Path), fields: children(FieldPat), has_rest: has(DotDot) }
    /// The shorthand `ref mut x` has no `name_ref`, and its `pat` is an `IdentPat`.
    FieldPat { name_ref: child(NameRef), pat: child(Pat) }
    SlicePat { pats: children(Pat) }
    OrPat { pats: children(Pat) }
    MacroPat { path: child(Path), token_tree: child(TokenTree) }
}

impl RangePat {
    pub fn start(&self) -> Option<Pat> {
        Pat::cast(child_before(&self.0, range_operator(&self.0), Pat::can_cast)?)
    }

    pub fn end(&self) -> Option<Pat> {
        Pat::cast(child_after(&self.0, range_operator(&self.0), Pat::can_cast)?)
    }

    pub fn is_inclusive(&self) -> bool {
        range_operator(&self.0) != SyntaxKind::DotDot
    }
}
