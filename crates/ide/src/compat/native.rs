//! Reads what only TERAS has. Each such type is a head, which the judge compares, and parts.

use teras_compat::Variance::{self, Contravariant, Covariant, Invariant};
use teras_compat::{Function, Named, Type, TypeId};
use teras_flow::interface::{DYNAMIC_EFFECTS, is_fn_trait, label_variance, rows_behind, rows_of};
use teras_hir::signature::{self, IndexKind, ParamKind};
use teras_hir::store::Mutability;
use teras_hir::{DefId, DefKind};
use teras_ty::protocol::{self, Side, Step};
use teras_ty::traits::variance;
use teras_ty::{
    Arg, Args, Const, Effect, Fold, List, MarkerEffect, Predicate, Region, Row, Ty, TyKind,
    capability, decl, traits,
};

use super::items::Reader;
use super::marks::{Contract, Head, Meaning};

type Part = Named<(Variance, TypeId)>;

impl Reader<'_> {
    pub(super) fn native(&mut self, head: Head, parts: Vec<Part>, name: impl ToString) -> TypeId {
        let id = self.model.add(Type::Native(self.marks.add(Meaning::Head(head)), parts));
        self.model.name(id, name.to_string());
        id
    }

    fn part(&mut self, name: impl ToString, variance: Variance, ty: Ty) -> Part {
        Named::new(name, (variance, self.ty(ty)))
    }

    pub(super) fn native_structure(&mut self, ty: Ty) -> Type {
        let db = self.db;
        let word = |word: &str| Head::Word(word.to_owned());
        let (head, parts) = match ty.kind() {
            TyKind::Ref(_, _, target) => {
                (word("&mut"), vec![self.part("target", Invariant, target)])
            }
            TyKind::RawPtr(Mutability::Mutable, target) => {
                (word("*mut"), vec![self.part("target", Invariant, target)])
            }
            TyKind::RawPtr(_, target) => {
                (word("*const"), vec![self.part("target", Covariant, target)])
            }
            TyKind::Array(_, Const::Error) => return Type::Unknown,
            TyKind::Array(element, length) => {
                let head = word(&format!("[_; {}]", length.display(db)));
                (head, vec![self.part("element", Covariant, element)])
            }
            TyKind::FnPtr(sig) => {
                let contract = Contract { is_unsafe: sig.is_unsafe, ..Contract::of(sig.row) };
                let params = sig.params.iter().map(|&ty| Named::new("", self.ty(ty))).collect();
                let function = Function {
                    params,
                    result: self.payload(sig.result),
                    contract: Some(self.marks.add(Meaning::Contract(contract))),
                    ..Function::default()
                };
                let part = Named::new("", (Covariant, self.model.add(Type::Function(function))));
                (word(&format!("fn/{}", sig.params.len())), vec![part])
            }
            TyKind::Adt(def, args) if def.kind(db) == DefKind::Union => {
                let fields = self.declared(def, args);
                (word("union"), vec![Named::new("", (Invariant, self.model.add(fields)))])
            }
            TyKind::Adt(..) if capability::Kind::of(db, ty).is_some() => {
                (Head::Indexed(ty), Vec::new())
            }
            TyKind::Adt(def, args) => self.applied(def, args),
            TyKind::Dyn(object) => {
                let dynamic = Row { effects: List::from_slice(&DYNAMIC_EFFECTS), tail: None };
                let autos = object.auto_traits.iter().map(|&def| (def, Args::empty()));
                let bounds: Vec<_> = object.principal.into_iter().chain(autos).collect();
                self.object(
                    "dyn",
                    &bounds,
                    &object.bindings,
                    Contract::of([object.row.unwrap_or(dynamic)]),
                )
            }
            TyKind::Opaque(..) => self.opaque(ty),
            TyKind::Projection(assoc, args) => {
                let normal = (!ty.has_params()).then(|| traits::normalize(db, self.module, ty));
                let normal =
                    normal.filter(|normal| !matches!(normal.kind(), TyKind::Projection(..)));
                if let Some(normal) = normal.filter(|_| self.peer.is_some()) {
                    return Type::Alias(self.ty(normal));
                }
                let mut parts = self.arguments(&args, |_| Invariant);
                parts.extend(normal.map(|normal| self.part("", Covariant, normal)));
                (Head::Item(assoc), parts)
            }
            TyKind::Param(param) => (word(&format!("parameter {}", param.index)), Vec::new()),
            _ => (word(&ty.display(db)), Vec::new()),
        };
        Type::Native(self.marks.add(Meaning::Head(head)), parts)
    }

    /// A type of the library. Its head keeps the indices and constants, and the rest are parts.
    fn applied(&mut self, def: DefId, args: Args) -> (Head, Vec<Part>) {
        let db = self.db;
        let (mut kept, mut parts) = (Vec::new(), Vec::new());
        for (index, (&arg, param)) in args.iter().zip(&decl::generics(db, def).params).enumerate() {
            let variance = match (param.kind, label_variance(db, def, index)) {
                (ParamKind::Index(IndexKind::Protocol), _) if protocol::is_channel(db, def) => {
                    Covariant
                }
                (ParamKind::Index(IndexKind::Protocol), _) => Invariant,
                (ParamKind::Index(_) | ParamKind::Const | ParamKind::Lifetime, _) => {
                    kept.push(arg);
                    continue;
                }
                (_, variance::Variance::Covariant) => Covariant,
                (_, variance::Variance::Contravariant) => Contravariant,
                _ => Invariant,
            };
            kept.push(if let Arg::Type(_) = arg { Arg::Type(Ty::unit()) } else { arg });
            let name = format!("{} of {}", param.name, def.name(db));
            parts.extend(self.argument(arg).map(|ty| Named::new(name, (variance, ty))));
        }
        (Head::Indexed(Ty::new(TyKind::Adt(def, Args::from_slice(&kept)))), parts)
    }

    fn argument(&mut self, arg: Arg) -> Option<TypeId> {
        Some(match arg {
            Arg::Type(ty) => self.ty(ty),
            Arg::Level(level) => self.ty(Ty::new(TyKind::Labeled(Ty::unit(), level))),
            Arg::Taint(taint) => self.ty(Ty::new(TyKind::Tainted(Ty::unit(), taint))),
            Arg::Row(row) => self.effects(Contract::of([row])),
            Arg::Const(value) => {
                let text = value.display(self.db);
                self.native(Head::Word(text.clone()), Vec::new(), text)
            }
            Arg::Region(_) | Arg::Erased => return None,
        })
    }

    /// A row is compared as a function that has nothing else.
    fn effects(&mut self, contract: Contract) -> TypeId {
        let contract = Some(self.marks.add(Meaning::Contract(contract)));
        self.model.add(Type::Function(Function { contract, ..Function::default() }))
    }

    fn arguments(&mut self, args: &[Arg], variance: impl Fn(usize) -> Variance) -> Vec<Part> {
        let parts = args.iter().enumerate().filter_map(|(index, &arg)| {
            Some(Named::new(
                format!("argument {}", index + 1),
                (variance(index), self.argument(arg)?),
            ))
        });
        parts.collect()
    }

    /// A `dyn` or an `impl Trait` type. The arguments of its bounds come without `Self`.
    fn object(
        &mut self,
        keyword: &'static str,
        bounds: &[(DefId, Args)],
        bindings: &[(DefId, Ty)],
        effects: Contract,
    ) -> (Head, Vec<Part>) {
        let db = self.db;
        let mut parts = Vec::new();
        for &(def, args) in bounds {
            match args.first().and_then(|arg| arg.as_type()).map(Ty::kind) {
                Some(TyKind::Tuple(params)) if is_fn_trait(db, def) => {
                    let params: Vec<Arg> = params.iter().map(|&ty| Arg::Type(ty)).collect();
                    parts.extend(self.arguments(&params, |_| Contravariant));
                }
                _ => parts.extend(self.arguments(&args, |_| Invariant)),
            }
        }
        let mut bindings = bindings.to_vec();
        bindings.sort_by_key(|(assoc, _)| assoc.name(db).clone());
        for (assoc, ty) in bindings {
            // `Item` and `Output` only come out; what other traits do with theirs is not known.
            let is_result =
                assoc.is_in_library(db) && matches!(assoc.name(db).as_str(), "Item" | "Output");
            parts.push(self.part(
                assoc.name(db),
                if is_result { Covariant } else { Invariant },
                ty,
            ));
        }
        parts.push(Named::new("", (Covariant, self.effects(effects))));
        (Head::Traits(keyword, bounds.iter().map(|bound| bound.0).collect()), parts)
    }

    fn bounds_of(&self, opaque: Ty) -> Vec<Predicate> {
        let TyKind::Opaque(id, args) = opaque.kind() else { return Vec::new() };
        decl::opaque_bounds(self.db, id).iter().map(|bound| bound.substitute(&args)).collect()
    }

    fn opaque(&mut self, ty: Ty) -> (Head, Vec<Part>) {
        let (mut bounds, mut bindings, mut row) = (Vec::new(), Vec::new(), None);
        for bound in self.bounds_of(ty) {
            match bound {
                Predicate::Trait(bound, own) => {
                    bounds.push((bound.def, bound.args.iter().skip(1).copied().collect()));
                    row = row.or(own);
                }
                Predicate::Projection { assoc, ty, .. } => bindings.push((assoc, ty)),
                Predicate::Outlives(..) | Predicate::Below(..) => {}
            }
        }
        let inferred = || match ty.kind() {
            TyKind::Opaque(id, args) if self.peer.is_none() => {
                Contract::of(rows_behind(self.db, id).iter().map(|row| row.substitute(&args)))
            }
            _ => Contract::default(),
        };
        let effects = row.map_or_else(inferred, |row| Contract::of([row]));
        self.object("impl", &bounds, &bindings, effects)
    }

    /// What the future of an `async fn` gives.
    pub(super) fn output(&self, future: Ty) -> Ty {
        let output = self.bounds_of(future).into_iter().find_map(|bound| match bound {
            Predicate::Projection { ty, .. } => Some(ty),
            _ => None,
        });
        output.unwrap_or_else(Ty::error)
    }

    /// A protocol is read step by step, so that its names and its folding do not matter.
    pub(super) fn protocol(&mut self, side: Side<Ty>) -> TypeId {
        let db = self.db;
        side.node.any_type(&mut |part| {
            if let TyKind::Adt(def, _) = part.kind() {
                self.mention(def);
            }
            false
        });
        self.once((side.node, side.is_dual), |this| {
            let step = protocol::step(&mut protocol::Types::new(db), side);
            let mut head = format!("{:?}", step.form());
            let parts = match step {
                Step::Message(form, message, rest) => {
                    let sent = this.part("sent", Contravariant, message);
                    let first = match form {
                        protocol::Form::Send => sent,
                        _ => this.part("received", Covariant, message),
                    };
                    vec![first, Named::new("then", (Covariant, this.protocol(rest)))]
                }
                Step::Choice(_, arms) => (arms.into_iter().enumerate())
                    .map(|(index, arm)| {
                        Named::new(format!("arm {index}"), (Covariant, this.protocol(arm)))
                    })
                    .collect(),
                Step::Unknown(rest) => {
                    head = rest.ty(db).display(db);
                    Vec::new()
                }
                Step::End | Step::Unguarded(_) => Vec::new(),
            };
            Type::Native(this.marks.add(Meaning::Head(Head::Word(head))), parts)
        })
    }

    /// `args` are the function's own parameters, as `Marks::params` numbers them.
    pub(super) fn contract(
        &mut self,
        def: DefId,
        written: &signature::Function,
        args: Args,
    ) -> Contract {
        let db = self.db;
        let is_compared = |bound: &Predicate| !matches!(bound, Predicate::Outlives(_, region) if *region != Region::Static);
        let numbered = |bounds: &[Predicate]| {
            bounds.iter().map(|it| it.substitute(&args)).filter(is_compared).collect()
        };
        let kinds = decl::generics(db, def).params.iter().map(|param| param.kind);
        let mut contract = Contract {
            is_unsafe: written.is_unsafe && written.abi.is_none(),
            is_const: written.is_const,
            is_constant_time: def.has_attr(db, "constant_time"),
            generics: kinds.filter(|&kind| kind != ParamKind::Lifetime).collect(),
            bounds: numbered(decl::predicates(db, def)),
            assumed: numbered(traits::assumptions(db, def)),
            ..Contract::of(rows_of(db, def).into_iter().map(|row| row.substitute(&args)))
        };
        for bound in &contract.bounds {
            bound.any_type(&mut |part| {
                if let TyKind::Adt(adt, _) = part.kind() {
                    self.in_bounds.insert(adt);
                }
                false
            });
        }
        // Being `async` is compared by itself, and a written row need not repeat it.
        let is_waiting = |effect: &Effect| matches!(effect, Effect::Marker(MarkerEffect::Async, _));
        contract.effects.retain(|effect| !(written.is_async && is_waiting(effect)));
        contract
    }
}
