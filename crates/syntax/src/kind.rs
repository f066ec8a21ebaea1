//! The kinds of tokens and nodes.

macro_rules! kinds {
    (
        punctuation { $($punct:ident = $punct_text:literal,)* }
        keywords { $($keyword:ident = $keyword_text:literal,)* }
        contextual_keywords { $($contextual:ident = $contextual_text:literal,)* }
        others { $($(#[$doc:meta])* $other:ident,)* }
    ) => {
        /// A node's kind has the name of its type in [`crate::ast`].
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[repr(u16)]
        pub enum SyntaxKind {
            $($punct,)* $($keyword,)* $($contextual,)* $($(#[$doc])* $other,)*
        }

        impl SyntaxKind {
            const ALL: &[Self] =
                &[$(Self::$punct,)* $(Self::$keyword,)* $(Self::$contextual,)* $(Self::$other,)*];

            /// The spelling of punctuation or a keyword.
            pub fn text(self) -> Option<&'static str> {
                match self {
                    $(Self::$punct => Some($punct_text),)*
                    $(Self::$keyword => Some($keyword_text),)*
                    $(Self::$contextual => Some($contextual_text),)*
                    _ => None,
                }
            }

            pub fn is_punctuation(self) -> bool {
                matches!(self, $(Self::$punct)|*)
            }

            /// A contextual keyword has its kind only where it acts as one, and is an `Ident` elsewhere.
            pub fn is_keyword(self) -> bool {
                matches!(self, $(Self::$keyword)|* | $(Self::$contextual)|* | Self::ReservedKw)
            }

            /// The keyword that a word always is.
            pub fn from_keyword(word: &str) -> Option<Self> {
                match word {
                    $($keyword_text => Some(Self::$keyword),)*
                    "abstract" | "become" | "box" | "do" | "final" | "macro" | "override" | "priv"
                    | "try" | "typeof" | "unsized" | "virtual" | "yield" => Some(Self::ReservedKw),
                    _ => None,
                }
            }
        }
    };
}

kinds! {
    punctuation {
        LParen = "(", RParen = ")", LBracket = "[", RBracket = "]", LBrace = "{", RBrace = "}",
        Comma = ",", Semicolon = ";", Colon = ":", ColonColon = "::", Dot = ".", DotDot = "..",
        DotDotDot = "...", DotDotEq = "..=", Arrow = "->", FatArrow = "=>", Pound = "#",
        Dollar = "$", Question = "?", At = "@", Tilde = "~", Underscore = "_", Bang = "!", Eq = "=",
        EqEq = "==", BangEq = "!=", Lt = "<", LtEq = "<=", Gt = ">", GtEq = ">=", Plus = "+",
        Minus = "-", Star = "*", Slash = "/", Percent = "%", Caret = "^", Amp = "&", Pipe = "|",
        AmpAmp = "&&", PipePipe = "||", Shl = "<<", Shr = ">>", PlusEq = "+=", MinusEq = "-=",
        StarEq = "*=", SlashEq = "/=", PercentEq = "%=", CaretEq = "^=", AmpEq = "&=",
        PipeEq = "|=", ShlEq = "<<=", ShrEq = ">>=", JoinSign = "⊔", MeetSign = "⊓",
        BelowSign = "⊑",
    }
    keywords {
        AsKw = "as", AsyncKw = "async", AwaitKw = "await", BreakKw = "break", ConstKw = "const",
        ContinueKw = "continue", CrateKw = "crate", DynKw = "dyn", ElseKw = "else", EnumKw = "enum",
        ExternKw = "extern", FalseKw = "false", FnKw = "fn", ForKw = "for", IfKw = "if",
        ImplKw = "impl", InKw = "in", LetKw = "let", LoopKw = "loop", MatchKw = "match",
        ModKw = "mod", MoveKw = "move", MutKw = "mut", PubKw = "pub", RefKw = "ref",
        ReturnKw = "return", SelfKw = "self", SelfTypeKw = "Self", StaticKw = "static",
        StructKw = "struct", SuperKw = "super", TraitKw = "trait", TrueKw = "true", TypeKw = "type",
        UnsafeKw = "unsafe", UseKw = "use", WhereKw = "where", WhileKw = "while",
    }
    contextual_keywords {
        AuthKw = "auth", AutoKw = "auto", CapKw = "cap", CapabilityKw = "capability",
        EffectKw = "effect", HandleKw = "handle", HandlerKw = "handler", ImplicitKw = "implicit",
        JoinKw = "join", LevelKw = "level", MacroRulesKw = "macro_rules", MeetKw = "meet",
        OrderingKw = "ordering", PerformKw = "perform", PermissionKw = "permission",
        PermitKw = "permit", ProductKw = "product", RawKw = "raw", ResourceKw = "resource",
        ResumeKw = "resume", RoleKw = "role", SafeKw = "safe", SanitizerKw = "sanitizer",
        SessionKw = "session", PrincipalKw = "principal", ScopeKw = "scope",
        TaintKw = "taint", UnionKw = "union", WithKw = "with",
    }
    others {
        /// A word that Rust keeps for later, such as `yield`.
        ReservedKw,
        Ident, LifetimeIdent, Int, Float, Char, Byte,
        /// Raw or not, like the next two.
        Str,
        ByteStr, CStr,
        /// Includes a byte order mark.
        Whitespace,
        Comment,
        /// `///`, `//!`, `/** */` or `/*! */`. An outer one is inside the node that it documents.
        DocComment,
        Shebang,
        /// Characters that form no token.
        Unknown,
        /// The empty content of a node that stands for something absent.
        Missing,
        /// Never in a tree.
        Eof,

        SourceFile, Error, Name, NameRef, Lifetime, Attr, TokenTree, Visibility, Abi,

        Function, Struct, Enum, Union, Trait, Impl, Const, Static, TypeAlias, Module, Use,
        ExternCrate, ExternBlock, MacroRules, MacroItem, EffectDecl, CapabilityDecl, SessionDecl,
        ProductDecl, PermissionDecl, RoleDecl,

        ItemList, UseTree, UseTreeList, Rename, ParamList, SelfParam, Param, RetType, FieldList,
        Field, VariantList, Variant,

        GenericParamList, GenericParam, Binder, BoundList, Bound, WhereClause, BoundPred, BelowPred,
        SubtypePred,

        Path, QualifiedSelf, PathSegment, GenericArgList, ParenArgList, TypeArg, LifetimeArg,
        ConstArg, AssocArg, Row, RowTail,

        PathType, ParenType, TupleType, NeverType, InferType, RefType, PtrType, ArrayType,
        SliceType, FnPtrType, DynType, ImplType, RowType, JoinType, MeetType, NotType, LiteralType,
        RestrictedType, MacroType,

        Block, LetStmt, ExprStmt, Label, ArgList, OfferArm, FieldInitList, FieldInit, MatchArmList,
        MatchArm, Guard, MacroArgs, NamedArg, HandlerArmList, HandlerArm,

        Literal, PathExpr, ParenExpr, TupleExpr, ArrayExpr, StructExpr, BlockExpr, IfExpr, LetExpr,
        MatchExpr, LoopExpr, WhileExpr, ForExpr, BreakExpr, ContinueExpr, ReturnExpr, ClosureExpr,
        CallExpr, MethodCallExpr, FieldExpr, IndexExpr, TryExpr, AwaitExpr, CastExpr, RefExpr,
        PrefixExpr, BinaryExpr, RangeExpr, UnderscoreExpr, MacroCall, PerformExpr, HandleExpr,
        HandlerExpr, ResumeExpr, ErrorExpr,

        WildcardPat, RestPat, IdentPat, LiteralPat, RangePat, RefPat, PathPat, TuplePat, ParenPat,
        TupleStructPat, StructPat, FieldPat, SlicePat, OrPat, MacroPat,
    }
}

impl SyntaxKind {
    pub fn is_trivia(self) -> bool {
        matches!(self, Self::Whitespace | Self::Comment | Self::DocComment | Self::Shebang)
    }

    pub fn is_literal(self) -> bool {
        use SyntaxKind::{Byte, ByteStr, CStr, Char, FalseKw, Float, Int, Str, TrueKw};
        matches!(self, Int | Float | Char | Byte | Str | ByteStr | CStr | TrueKw | FalseKw)
    }
}

/// Ties rowan's untyped trees to [`SyntaxKind`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Teras {}

impl rowan::Language for Teras {
    type Kind = SyntaxKind;

    fn kind_from_raw(raw: rowan::SyntaxKind) -> SyntaxKind {
        SyntaxKind::ALL[usize::from(raw.0)]
    }

    fn kind_to_raw(kind: SyntaxKind) -> rowan::SyntaxKind {
        rowan::SyntaxKind(kind as u16)
    }
}
