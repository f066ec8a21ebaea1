//! MIR as text, for tests and debugging.

use std::fmt::Write;

use teras_hir::store::Mutability;
use teras_hir::{Db, DefId};
use teras_ty::{Args, Ty, TyKind};

use crate::body::*;
use crate::graph::index;
use crate::scalar::{Domain, float_value};

/// The item's bodies. A variable is shown by its name and number, any other local by its number.
pub fn pretty(db: &dyn Db, def: DefId) -> String {
    let (Some(bodies), Some(source)) = (crate::mir(db, def), teras_hir::body(db, def)) else {
        return String::new();
    };
    let closures =
        bodies.closures.iter().map(|(expr, body)| (format!("closure {}", index(*expr)), body));
    let all = [(def.name(db).to_string(), &bodies.main)].into_iter().chain(closures);
    all.map(|(title, body)| Printer { db, store: &source.store, body }.body(&title)).collect()
}

pub(crate) struct Printer<'a> {
    pub db: &'a dyn Db,
    pub store: &'a teras_hir::Store,
    pub body: &'a Body,
}

fn join(items: impl IntoIterator<Item = String>) -> String {
    items.into_iter().collect::<Vec<_>>().join(", ")
}

fn label(block: BlockId) -> String {
    format!("bb{}", index(block))
}

impl Printer<'_> {
    pub fn body(&self, title: &str) -> String {
        let typed = |local: Local| {
            format!("{}: {}", self.local(local), self.ty(self.body.locals[local].ty))
        };
        let params = join(self.body.params.iter().map(|&param| typed(param)));
        let mut text = format!("{title}({params}) -> {}\n", typed(self.body.result));
        for block in self.body.reverse_postorder() {
            let Block { statements, terminator } = &self.body.blocks[block];
            _ = writeln!(text, "  {}:", label(block));
            let lines = statements.iter().map(|statement| self.statement(&statement.kind));
            for line in lines.chain([self.terminator(&terminator.kind)]) {
                _ = writeln!(text, "    {line}");
            }
        }
        text
    }

    fn ty(&self, ty: Ty) -> String {
        ty.display(self.db)
    }

    fn local(&self, local: Local) -> String {
        let prefix = match self.body.locals[local].kind {
            LocalKind::Variable(binding) => &self.store.bindings[binding].name,
            LocalKind::Temporary => "",
            LocalKind::Promoted => "promoted",
            LocalKind::DropFlag => "flag",
        };
        format!("{prefix}_{}", index(local))
    }

    fn place(&self, place: &Place) -> String {
        place.projections.iter().fold(self.local(place.local), |text, step| match step.kind {
            ProjectionKind::Deref => format!("(*{text})"),
            ProjectionKind::Field { variant: 0, index } => format!("{text}.{index}"),
            ProjectionKind::Field { variant, index } => format!("({text} as {variant}).{index}"),
            ProjectionKind::Index(position) => format!("{text}[{}]", self.local(position)),
            ProjectionKind::ConstantIndex { offset, from_end: false } => {
                format!("{text}[{offset}]")
            }
            ProjectionKind::ConstantIndex { offset, from_end: true } => {
                format!("{text}[-{offset}]")
            }
            ProjectionKind::Subslice { from, trim } => format!("{text}[{from}..-{trim}]"),
        })
    }

    fn item(&self, def: DefId, args: Args) -> String {
        match join(args.iter().filter_map(|arg| Some(self.ty(arg.as_type()?)))) {
            args if args.is_empty() => def.name(self.db).to_string(),
            args => format!("{}::<{args}>", def.name(self.db)),
        }
    }

    fn operand(&self, operand: &Operand) -> String {
        let (constant, ty) = match &operand.kind {
            OperandKind::Copy(place) => return self.place(place),
            OperandKind::Move(place) => return format!("move {}", self.place(place)),
            OperandKind::Constant(constant, ty) => (constant, *ty),
        };
        match (constant, ty.kind()) {
            (Constant::Scalar(bits), TyKind::Bool) => (*bits != 0).to_string(),
            (Constant::Scalar(bits), TyKind::Float(float)) => {
                format!("{:?}", float_value(*bits, float))
            }
            (Constant::Scalar(bits), _) => {
                Domain::of(ty).map_or(bits.to_string(), |it| it.decimal(it.rank(*bits)))
            }
            (Constant::Str(text), _) => format!("{text:?}"),
            (Constant::Bytes(bytes), _) => format!("b\"{}\"", bytes.escape_ascii()),
            (Constant::ZeroSized, TyKind::FnDef(def, args)) => self.item(def, args),
            (Constant::ZeroSized, _) => "()".to_string(),
            (Constant::Item(def, args), _) => self.item(*def, *args),
            (Constant::Param(param), _) => param.name.to_string(),
            (Constant::Static(def), _) => format!("&{}", def.name(self.db)),
        }
    }

    fn operands(&self, operands: &[Operand]) -> String {
        join(operands.iter().map(|operand| self.operand(operand)))
    }

    fn statement(&self, kind: &StatementKind) -> String {
        match kind {
            StatementKind::Assign(place, value) => {
                format!("{} = {}", self.place(place), self.rvalue(value))
            }
            StatementKind::Mention(place) => format!("mention {}", self.place(place)),
            StatementKind::StorageLive(local) => format!("live {}", self.local(*local)),
            StatementKind::StorageDead(local) => format!("dead {}", self.local(*local)),
        }
    }

    fn rvalue(&self, value: &Rvalue) -> String {
        match value {
            Rvalue::Use(operand) => self.operand(operand),
            Rvalue::Borrow(BorrowKind::Shared, place) => format!("&{}", self.place(place)),
            Rvalue::Borrow(BorrowKind::Mutable, place) => format!("&mut {}", self.place(place)),
            Rvalue::Borrow(BorrowKind::TwoPhase, place) => {
                format!("&two-phase {}", self.place(place))
            }
            Rvalue::RawBorrow(Mutability::Shared, place) => {
                format!("&raw const {}", self.place(place))
            }
            Rvalue::RawBorrow(Mutability::Mutable, place) => {
                format!("&raw mut {}", self.place(place))
            }
            Rvalue::Unary(op, operand) => format!("{op:?}({})", self.operand(operand)),
            Rvalue::Binary(op, left, right) => {
                format!("{op:?}({}, {})", self.operand(left), self.operand(right))
            }
            Rvalue::Cast(kind, operand, ty) => {
                format!("{} as {} ({kind:?})", self.operand(operand), self.ty(*ty))
            }
            Rvalue::VariantIndex(place) => format!("variant {}", self.place(place)),
            Rvalue::Len(place) => format!("len {}", self.place(place)),
            Rvalue::Aggregate(kind, operands) => {
                let name = match kind {
                    Aggregate::Tuple => "tuple".to_string(),
                    Aggregate::Array => "array".to_string(),
                    Aggregate::Adt { variant } => format!("adt {variant}"),
                    Aggregate::Union { field } => format!("union {field}"),
                    Aggregate::Closure => "closure".to_string(),
                };
                format!("{name} [{}]", self.operands(operands))
            }
            Rvalue::Repeat(operand) => format!("repeat {}", self.operand(operand)),
            Rvalue::Raise(operand, ty) => {
                format!("raise {} to {}", self.operand(operand), self.ty(*ty))
            }
            Rvalue::Declassify(operand, level) => {
                format!("declassify {} to {level:?}", self.operand(operand))
            }
            Rvalue::Unknown => "unknown".to_string(),
        }
    }

    fn terminator(&self, kind: &TerminatorKind) -> String {
        match kind {
            TerminatorKind::Goto(next) => format!("goto {}", label(*next)),
            TerminatorKind::Switch { value, cases, otherwise } => {
                let cases =
                    join(cases.iter().map(|(case, next)| format!("{case}: {}", label(*next))));
                format!("switch {} [{cases}, else: {}]", self.operand(value), label(*otherwise))
            }
            TerminatorKind::Call { callee, args, result, next } => {
                let callee = match callee {
                    Callee::Item { def, args, .. } => self.item(*def, *args),
                    Callee::Pointer(pointer) => format!("({})", self.operand(pointer)),
                };
                let next = next.map_or("!".to_string(), label);
                format!("{} = {callee}({}) -> {next}", self.place(result), self.operands(args))
            }
            TerminatorKind::Drop { place, next } => {
                format!("drop {} -> {}", self.place(place), label(*next))
            }
            TerminatorKind::Return => "return".to_string(),
            TerminatorKind::Unreachable => "unreachable".to_string(),
        }
    }
}
