//! Expressions and statements.

use smol_str::SmolStr;

use super::*;
use crate::literal::{self, LiteralError, Value};

alternatives! {
    Expr {
        Literal, PathExpr, ParenExpr, TupleExpr, ArrayExpr, StructExpr, BlockExpr, IfExpr, LetExpr,
        MatchExpr, LoopExpr, WhileExpr, ForExpr, BreakExpr, ContinueExpr, ReturnExpr, ClosureExpr,
        CallExpr, MethodCallExpr, FieldExpr, IndexExpr, TryExpr, AwaitExpr, CastExpr, RefExpr,
        PrefixExpr, BinaryExpr, RangeExpr, UnderscoreExpr, MacroCall, PerformExpr, HandleExpr,
        HandlerExpr, ResumeExpr, ErrorExpr,
    }
    Stmt { LetStmt, ExprStmt }
}

nodes! {
    /// The braces of a function, a loop, an `if` or a `BlockExpr`. It is not an `Expr` itself.
    Block { statements: children(Stmt), items: children(Item), tail: child(Expr) }
    LetStmt { pat: child(Pat), ty: child(Type), value: child(Expr), else_block: child(Block) }
    /// `has_semicolon` also holds where the `;` was needed and is reported missing.
    ExprStmt { expr: child(Expr) }
    Label { lifetime: child(Lifetime) }

    /// Stands where an expression is absent or unreadable, so that its neighbours keep their places.
    ErrorExpr {}
    /// See `value`.
    Literal {}
    PathExpr { path: child(Path) }
    ParenExpr { expr: child(Expr) }
    TupleExpr { exprs: children(Expr) }
    /// `[a, b]`, or `[value; count]` where `is_repeat`.
    ArrayExpr { exprs: children(Expr), is_repeat: has(Semicolon) }
    StructExpr { path: child(Path), field_list: child(FieldInitList) }
    /// `has_rest` without a `base` is for destructuring assignment.
    FieldInitList { fields: children(FieldInit), has_rest: has(DotDot), base: child(Expr) }
    /// The shorthand `x` has no `name_ref`, and its `expr` is a `PathExpr`.
    FieldInit { name_ref: child(NameRef), expr: child(Expr) }
    BlockExpr {
        label: child(Label),
        is_unsafe: has(UnsafeKw),
        is_async: has(AsyncKw),
        is_move: has(MoveKw),
        is_const: has(ConstKw),
        block: child(Block),
    }
    IfExpr {
        condition: before(ElseKw, Expr),
        then_block: child(Block),
        /// An `IfExpr` or a `BlockExpr`.
        else_branch: after(ElseKw, Expr),
    }
    /// The whole condition of an `if` or a `while`; the parser reports it anywhere else.
    LetExpr { pat: child(Pat), value: child(Expr) }
    MatchExpr { scrutinee: child(Expr), arm_list: child(MatchArmList) }
    MatchArmList { arms: children(MatchArm) }
    MatchArm { pat: child(Pat), guard: child(Guard), body: child(Expr) }
    Guard { condition: child(Expr) }
    LoopExpr { label: child(Label), body: child(Block) }
    WhileExpr { label: child(Label), condition: child(Expr), body: child(Block) }
    ForExpr { label: child(Label), pat: child(Pat), iterable: child(Expr), body: child(Block) }
    BreakExpr { lifetime: child(Lifetime), value: child(Expr) }
    ContinueExpr { lifetime: child(Lifetime) }
    ReturnExpr { value: child(Expr) }
    ClosureExpr {
        binder: child(Binder),
        is_async: has(AsyncKw),
        is_move: has(MoveKw),
        param_list: child(ParamList),
        ret_type: child(RetType),
        body: child(Expr),
    }
    CallExpr { callee: child(Expr), arg_list: child(ArgList) }
    /// `generic_args` is also set for `e.taint<S>()` and its relatives.
    MethodCallExpr {
        receiver: child(Expr),
        name_ref: child(NameRef),
        generic_args: child(GenericArgList),
        arg_list: child(ArgList),
    }
    ArgList {
        args: children(Expr),
        /// The `L` of `e.label(L)` where it cannot be an expression: `Product<P>` or `A join B`.
        level: child(Type),
        offer_arms: children(OfferArm),
    }
    /// `0 => body` in `c.offer(…)`.
    OfferArm { index: token(Int), body: child(Expr) }
    FieldExpr { base: child(Expr), name_ref: child(NameRef) }
    IndexExpr { base: nth(0, Expr), index: nth(1, Expr) }
    TryExpr { expr: child(Expr) }
    AwaitExpr { expr: child(Expr) }
    /// `e as T`, or `e as? T` where `is_dynamic`.
    CastExpr { expr: child(Expr), is_dynamic: has(Question), ty: child(Type) }
    RefExpr { is_auth: has(AuthKw), is_raw: has(RawKw), is_mut: has(MutKw), expr: child(Expr) }
    /// See `op`.
    PrefixExpr { expr: child(Expr) }
    /// See `op`. Assignments are here too.
    BinaryExpr { lhs: nth(0, Expr), rhs: nth(1, Expr) }
    /// See `start` and `end`.
    RangeExpr {}
    UnderscoreExpr {}
    /// A macro of `BUILT_IN_MACROS` has `args`; any other has `token_tree`.
    MacroCall {
        path: child(Path),
        generic_args: child(GenericArgList),
        args: child(MacroArgs),
        token_tree: child(TokenTree),
    }
    /// The parser checks the form of each argument, but not how many there are.
    MacroArgs {
        /// The positional expressions, format string included.
        exprs: children(Expr),
        named_args: children(NamedArg),
        /// `vec![value; count]`.
        is_repeat: has(Semicolon),
        /// Of `matches!`.
        pat: child(Pat),
        guard: child(Guard),
        /// Of `declassify!`.
        level: child(Type),
    }
    /// `name = value` after a format string, or `when: value` in `declassify!`.
    NamedArg { name: child(Name), value: child(Expr) }

    PerformExpr { path: child(Path), arg_list: child(ArgList) }
    /// `handle body with { arms }` or `handle body with handler`.
    HandleExpr { body: before(WithKw, Expr), arm_list: child(HandlerArmList), handler: after(WithKw, Expr) }
    HandlerExpr { arm_list: child(HandlerArmList) }
    HandlerArmList { arms: children(HandlerArm) }
    HandlerArm { path: child(Path), param_list: child(ParamList), body: child(Expr) }
    /// Only `resume x`. `resume` and `resume(x)` are a path and a call, as the name may be in scope.
    ResumeExpr { value: child(Expr) }
}

/// The macros whose arguments are parsed, by the last name of their path.
#[rustfmt::skip]
pub const BUILT_IN_MACROS: &[&str] = &[
    "println", "vec", "format", "print", "eprint", "eprintln", "format_args", "write", "writeln",
    "matches", "panic", "todo", "unreachable", "unimplemented", "assert", "assert_eq", "assert_ne",
    "debug_assert", "debug_assert_eq", "debug_assert_ne", "dbg", "concat", "line", "column", "file",
    "module_path", "compile_error", "addr_of", "addr_of_mut", "declassify", "sanitize",
    "try_sanitize", "require_sanitized", "with_proof", "connect", "accept", "with_cap", "guard",
    "check", "with_role", "limit_role", "as_role", "pin",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum PrefixOp {
    Neg,
    Not,
    Deref,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BinaryOp {
    And,
    Or,
    Plain(Operator),
    /// `=`, or `+=` and the like.
    Assign(Option<Operator>),
}

/// An operator that a trait can overload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operator {
    Add,
    Sub,
    Mul,
    Div,
    Rem,
    BitAnd,
    BitOr,
    BitXor,
    Shl,
    Shr,
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
}

impl BinaryOp {
    pub(crate) fn from_token(kind: SyntaxKind) -> Option<Self> {
        use BinaryOp::{And, Assign, Or, Plain};
        use SyntaxKind as K;
        Some(match kind {
            K::AmpAmp => And,
            K::PipePipe => Or,
            K::Plus => Plain(Operator::Add),
            K::Minus => Plain(Operator::Sub),
            K::Star => Plain(Operator::Mul),
            K::Slash => Plain(Operator::Div),
            K::Percent => Plain(Operator::Rem),
            K::Amp => Plain(Operator::BitAnd),
            K::Pipe => Plain(Operator::BitOr),
            K::Caret => Plain(Operator::BitXor),
            K::Shl => Plain(Operator::Shl),
            K::Shr => Plain(Operator::Shr),
            K::EqEq => Plain(Operator::Eq),
            K::BangEq => Plain(Operator::Ne),
            K::Lt => Plain(Operator::Lt),
            K::LtEq => Plain(Operator::Le),
            K::Gt => Plain(Operator::Gt),
            K::GtEq => Plain(Operator::Ge),
            K::Eq => Assign(None),
            K::PlusEq => Assign(Some(Operator::Add)),
            K::MinusEq => Assign(Some(Operator::Sub)),
            K::StarEq => Assign(Some(Operator::Mul)),
            K::SlashEq => Assign(Some(Operator::Div)),
            K::PercentEq => Assign(Some(Operator::Rem)),
            K::AmpEq => Assign(Some(Operator::BitAnd)),
            K::PipeEq => Assign(Some(Operator::BitOr)),
            K::CaretEq => Assign(Some(Operator::BitXor)),
            K::ShlEq => Assign(Some(Operator::Shl)),
            K::ShrEq => Assign(Some(Operator::Shr)),
            _ => return None,
        })
    }
}

impl Expr {
    /// Whether it ends a statement without a `;`.
    pub fn is_block_like(&self) -> bool {
        match self {
            Expr::MacroCall(call) => {
                call.0.last_token().is_some_and(|token| token.kind() == SyntaxKind::RBrace)
            }
            Expr::HandleExpr(handle) => handle.arm_list().is_some(),
            Expr::BlockExpr(block) => !block.is_async(),
            Expr::IfExpr(_) | Expr::MatchExpr(_) => true,
            Expr::LoopExpr(_) | Expr::WhileExpr(_) | Expr::ForExpr(_) => true,
            _ => false,
        }
    }
}

impl ExprStmt {
    pub fn has_semicolon(&self) -> bool {
        has_token(&self.0, SyntaxKind::Semicolon)
            || !self.expr().is_some_and(|expr| expr.is_block_like())
    }
}

impl Literal {
    pub fn token(&self) -> SyntaxToken {
        self.0.first_token().expect("a literal is one token")
    }

    /// The parser has already reported an `Err`.
    pub fn value(&self) -> Result<Value, LiteralError> {
        let token = self.token();
        literal::value(token.kind(), token.text())
    }

    pub fn string_value(&self) -> Option<String> {
        let Ok(Value::Str(text)) = self.value() else { return None };
        Some(text)
    }
}

impl PrefixExpr {
    pub fn op(&self) -> PrefixOp {
        let op = child_kinds(&self.0).find_map(|kind| match kind {
            SyntaxKind::Minus => Some(PrefixOp::Neg),
            SyntaxKind::Star => Some(PrefixOp::Deref),
            _ => None,
        });
        op.unwrap_or(PrefixOp::Not)
    }
}

impl BinaryExpr {
    pub fn op_token(&self) -> SyntaxToken {
        find_token(&self.0, |kind| BinaryOp::from_token(kind).is_some())
            .expect("the operator is what makes it a binary expression")
    }

    pub fn op(&self) -> BinaryOp {
        child_kinds(&self.0)
            .find_map(BinaryOp::from_token)
            .expect("the operator is what makes it a binary expression")
    }
}

impl RangeExpr {
    pub fn start(&self) -> Option<Expr> {
        Expr::cast(child_before(&self.0, range_operator(&self.0), Expr::can_cast)?)
    }

    pub fn end(&self) -> Option<Expr> {
        Expr::cast(child_after(&self.0, range_operator(&self.0), Expr::can_cast)?)
    }

    pub fn is_inclusive(&self) -> bool {
        range_operator(&self.0) != SyntaxKind::DotDot
    }
}

impl MacroCall {
    /// The last name of its path.
    pub fn name(&self) -> Option<SmolStr> {
        Some(self.path()?.segments().last()?.name_ref()?.text())
    }
}
